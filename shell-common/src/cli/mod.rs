//! The commands of both binaries.

mod args;
mod backup;
mod client;
mod config;
mod dashboard;
mod decode;
mod demo;
mod home;
mod neighbour;
mod output;
mod queue;
mod recv;
mod run;
mod send;
mod status;
mod stop;
mod token;
mod tx;

use std::io;
use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;

use clap::{CommandFactory, Parser};

use self::args::{Cli, Command};
use self::home::Home;
use self::output::{Output, write};
use crate::failure::Failure;
use crate::logging;
use crate::runtime::Runtime;
use crate::text::printable;

type MakeRuntime = fn() -> io::Result<Arc<dyn Runtime>>;

/// Carries out the process's command line. Only `run` and `demo` make a runtime.
pub fn main(runtime: fn() -> io::Result<Arc<dyn Runtime>>) -> ExitCode {
    let _flush = logging::FlushOnDrop;
    match dispatch(&Cli::parse(), runtime) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            let message = printable(&failure.to_string());
            if !message.is_empty() {
                logging::append(format!("error: {message}\n"));
            }
            ExitCode::from(failure.exit_code())
        }
    }
}

fn dispatch(cli: &Cli, runtime: MakeRuntime) -> Result<(), Failure> {
    let runtime = || runtime().map_err(|why| Failure::new(format!("cannot start: {why}")));
    let client = || Home::of(cli)?.client();
    let output = Output { json: cli.json };
    match &cli.command {
        Command::Demo { once } => demo::run(&runtime()?, *once),
        Command::Run(args) => run::run(&runtime()?, home::sources(cli)?, args),
        Command::Send(args) => send::send(&Home::of(cli)?, args, output),
        Command::Recv { app, once } => recv::recv(&client()?, app, *once, output),
        Command::Status { route } => status::run(&client()?, route.as_ref(), output),
        Command::Queue(args) => queue::run(&client()?, args, output),
        Command::Neighbour(command) => neighbour::run(&client()?, command, output),
        Command::Tx(command) => tx::run(cli, command, output),
        Command::Token(command) => token::run(&client()?, command, output),
        Command::Dashboard => dashboard::link(&client()?, output),
        Command::ResetAdminPassword => dashboard::reset_password(&client()?, output),
        Command::Config(command) => config::run(cli, command, output),
        Command::Backup { file } => backup::backup(&Home::of(cli)?, file, output),
        Command::Restore { file } => backup::restore(&Home::of(cli)?, file, output),
        Command::Completions { shell } => completions(*shell),
        Command::Decode { files } => decode::decode(files, output),
    }
}

fn cannot_read(file: &Path, why: impl std::fmt::Display) -> Failure {
    Failure::new(format!("cannot read {}: {why}", file.display()))
}

/// They complete the name that this binary was run by.
fn completions(shell: clap_complete::Shell) -> Result<(), Failure> {
    let program = std::env::args_os().next().map(std::path::PathBuf::from).unwrap_or_default();
    let name = program.file_stem().and_then(|name| name.to_str()).unwrap_or("dapps");
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), name, &mut script);
    write(&script)
}
