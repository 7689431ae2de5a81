//! The build script of both daemons. It gives a release the layout in `layout.ld`, if the linker
//! understands that file, as GNU ld and lld do.

use std::path::Path;
use std::process::Command;
use std::{env, fs, io};

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed=../shell-common/link");
    if variable("PROFILE") != "release" {
        return Ok(());
    }
    let folder = variable("OUT_DIR");
    let (script, trial) =
        (Path::new(&folder).join("layout.ld"), Path::new(&folder).join("trial.rs"));
    fs::write(&script, include_str!("layout.ld"))?;
    fs::write(&trial, "fn main() {}")?;

    let argument = format!("-T{}", script.display());
    let mut rustc = Command::new(variable("RUSTC"));
    rustc.arg(trial).args(["--out-dir", &folder, "--target", &variable("TARGET")]);
    rustc.args(variable("CARGO_ENCODED_RUSTFLAGS").split('\x1f').filter(|flag| !flag.is_empty()));
    rustc.args(env::var("RUSTC_LINKER").map(|linker| format!("-Clinker={linker}")));
    if rustc.arg(format!("-Clink-arg={argument}")).output()?.status.success() {
        println!("cargo::rustc-link-arg-bins={argument}");
    }
    Ok(())
}

fn variable(name: &str) -> String {
    env::var(name).unwrap_or_default()
}
