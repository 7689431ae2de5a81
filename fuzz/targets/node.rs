//! Two whole nodes, and any events at all.

#![no_main]

use dapps_fuzz::{Action, Setup, World};

libfuzzer_sys::fuzz_target!(|input: (Setup, Vec<(bool, Action)>)| {
    let (setup, actions) = input;
    let mut world = World::new(&setup);
    actions.into_iter().take(200).for_each(|(side, action)| world.act(side.into(), action));
    world.finish();
});
