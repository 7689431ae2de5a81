//! Runs seeds, or a scenario. See docs/simulator.md.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, Write};
use std::process::ExitCode;
use std::sync::Mutex;
use std::thread;

use dapps_sim::{Comparisons, Outcome, Plan, Shortfall, Totals, replace_each};

const USAGE: &str = "\
usage: dapps-sim [--first-seed N] [--seeds K] [--jobs J] [--twice] [--trace]
       dapps-sim --replace [--first-seed N] [--seeds K] [--jobs J] [--trace]
       dapps-sim --scenario FILE [--trace]

  --first-seed N   the first seed to run (default 0)
  --seeds K        how many (default 1)
  --jobs J         threads (default: one for each core)
  --twice          run each seed twice, compare the traces, and print a digest of them all
  --trace          print everything that happens
  --replace        run networks of legacy nodes, then each with one station after another ours
  --scenario FILE  run the network that FILE describes, and report delivery, delay and airtime";

/// Later failures get one line each.
const FAILURES_TRACED: usize = 1;

struct Options {
    first_seed: u64,
    seeds: u64,
    jobs: usize,
    twice: bool,
    trace: bool,
    replace: bool,
    scenario: Option<String>,
}

#[derive(Default)]
struct Tally {
    totals: Totals,
    failed: Vec<u64>,
    digest: u64,
}

fn main() -> ExitCode {
    let passed = parse(std::env::args_os().skip(1).map(|arg| arg.to_string_lossy().into()))
        .and_then(|options| match &options {
            None => {
                say(USAGE);
                Ok(true)
            }
            Some(Options { scenario: Some(path), trace, .. }) => run_scenario(path, *trace),
            Some(options) if options.replace => Ok(run_replacements(options)),
            Some(options) => Ok(run_seeds(options)),
        });
    match passed {
        Ok(passed) => ExitCode::from(u8::from(!passed)),
        Err(error) => {
            eprintln!("dapps-sim: {error}");
            ExitCode::from(2)
        }
    }
}

/// `None` asks for help.
fn parse(mut args: impl Iterator<Item = String>) -> Result<Option<Options>, String> {
    let jobs = thread::available_parallelism().map_or(1, usize::from);
    let mut options = Options {
        first_seed: 0,
        seeds: 1,
        jobs,
        twice: false,
        trace: false,
        replace: false,
        scenario: None,
    };
    while let Some(flag) = args.next() {
        let mut value = || args.next().ok_or(format!("{flag} needs a value"));
        let number = |text: String| {
            text.parse::<u64>().map_err(|_| format!("{flag} needs a whole number, not {text:?}"))
        };
        match flag.as_str() {
            "--first-seed" => options.first_seed = number(value()?)?,
            "--seeds" => options.seeds = number(value()?)?,
            "--jobs" => options.jobs = number(value()?)?.clamp(1, 256) as usize,
            "--scenario" => options.scenario = Some(value()?),
            "--twice" => options.twice = true,
            "--replace" => options.replace = true,
            "--trace" => options.trace = true,
            "-h" | "--help" => return Ok(None),
            _ => return Err(format!("there is no option {flag:?}\n{USAGE}")),
        }
    }
    match options.seeds {
        0 => Err("--seeds must be at least 1".into()),
        _ => Ok(Some(options)),
    }
}

/// A reader that has gone, as `head` does, is no reason to panic.
fn say(text: impl std::fmt::Display) {
    _ = writeln!(io::stdout().lock(), "{text}");
}

fn run_scenario(path: &str, trace: bool) -> Result<bool, String> {
    let text = std::fs::read_to_string(path).map_err(|error| format!("{path}: {error}"))?;
    let outcome =
        Plan::from_scenario(&text).map_err(|error| format!("{path}: {error}"))?.run(trace);
    outcome.trace.iter().for_each(say);
    say(outcome.report().map_err(|error| error.to_string())?.trim_end());
    outcome.violation.iter().for_each(|violation| say(format_args!("\nfailed: {violation}")));
    Ok(outcome.violation.is_none())
}

fn for_each_seed(options: &Options, run: impl Fn(u64) + Sync) {
    let seeds =
        Mutex::new((0..options.seeds).map(|offset| options.first_seed.wrapping_add(offset)));
    let next = || seeds.lock().expect("no worker panics").next();
    thread::scope(|scope| {
        for _ in 0..options.jobs {
            scope.spawn(|| std::iter::from_fn(next).for_each(&run));
        }
    });
}

fn run_replacements(options: &Options) -> bool {
    let tally = Mutex::new((Comparisons::default(), Vec::new()));
    for_each_seed(options, |seed| {
        let (comparisons, shortfall) = replace_each(seed);
        let shortfall = shortfall.map(Shortfall::smallest);
        let (all, failed) = &mut *tally.lock().expect("no worker panics");
        all.add(comparisons);
        let Some(shortfall) = shortfall else { return };
        if options.trace {
            shortfall.trace().iter().for_each(say);
        }
        say(format_args!("seed {seed} failed, and cuts down to:\n{shortfall}\n"));
        failed.push(seed);
    });
    let (comparisons, failed) = tally.into_inner().expect("no worker panics");
    say(comparisons);
    conclude(failed)
}

fn run_seeds(options: &Options) -> bool {
    let tally = Mutex::new(Tally::default());
    for_each_seed(options, |seed| run_seed(seed, options, &tally));
    let Tally { totals, failed, digest } = tally.into_inner().expect("no worker panics");
    say(totals);
    if options.twice {
        say(format_args!("digest: {digest:016x}"));
    }
    conclude(failed)
}

fn conclude(mut failed: Vec<u64>) -> bool {
    failed.sort();
    match failed.len() {
        0 => say("all held"),
        count => say(format_args!("{count} failed: {failed:?}")),
    }
    failed.is_empty()
}

fn run_seed(seed: u64, options: &Options, tally: &Mutex<Tally>) {
    let plan = Plan::from_seed(seed);
    let outcome = plan.run(options.trace || options.twice);
    let difference =
        options.twice.then(|| outcome.difference_from(&Plan::from_seed(seed).run(true))).flatten();
    let Outcome { violation, trace, totals, .. } = outcome;

    let mut tally = tally.lock().expect("no worker panics");
    if options.trace {
        say(&plan);
        trace.iter().for_each(say);
    }
    if let Some(violation) = violation.or(difference) {
        if !options.trace && tally.failed.len() < FAILURES_TRACED {
            say(format_args!("{plan}\n{}", plan.run(true).excerpt()));
            say(format_args!("For the whole trace: dapps-sim --first-seed {seed} --trace"));
        }
        say(format_args!("seed {seed} failed: {violation}"));
        tally.failed.push(seed);
    }
    let mut hasher = DefaultHasher::new();
    (seed, trace).hash(&mut hasher);
    tally.digest ^= hasher.finish();
    tally.totals.add(totals);
}
