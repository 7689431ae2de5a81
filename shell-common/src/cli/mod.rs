//! The commands of both binaries.

mod args;
mod client;
mod demo;
mod output;
mod recv;
mod run;
mod send;
mod status;
mod token;
mod tx;

use std::io;
use std::process::ExitCode;
use std::sync::Arc;

use clap::Parser;
use serde_json::json;

use self::args::{Cli, Command, ConfigCommand, TxCommand};
use self::client::Client;
use self::output::{Output, aside, field, say};
use crate::failure::Failure;
use crate::runtime::Runtime;
use crate::settings::Sources;
use crate::text::printable;

type MakeRuntime = fn() -> io::Result<Arc<dyn Runtime>>;

/// Carries out the process's command line. Only `run` and `demo` make a runtime.
pub fn main(runtime: fn() -> io::Result<Arc<dyn Runtime>>) -> ExitCode {
    match dispatch(Cli::parse(), runtime) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            let message = printable(&failure.to_string());
            if !message.is_empty() {
                aside(format_args!("error: {message}\n"));
            }
            ExitCode::from(failure.exit_code())
        }
    }
}

fn dispatch(cli: Cli, runtime: MakeRuntime) -> Result<(), Failure> {
    let runtime = || runtime().map_err(|why| Failure::new(format!("cannot start: {why}")));
    let sources = || {
        let mut sources = Sources::from_process(cli.config.as_deref())?;
        if let Some(path) = &cli.data_dir {
            sources.add_flag("--data-dir", "data_dir", path)?;
        }
        Ok(sources)
    };
    let client = || Client::find(&sources()?.data_dir()?);
    let output = Output { json: cli.json };
    match &cli.command {
        Command::Demo { once } => demo::run(&runtime()?, *once),
        Command::Run(args) => run::run(&runtime()?, sources()?, args),
        Command::Config(ConfigCommand::Show(args)) => run::show(sources()?, args, output),
        Command::Config(ConfigCommand::Check(args)) => run::check(sources()?, args, output),
        Command::Send(args) => send::send(&client()?, args, output),
        Command::Recv { app, once } => recv::recv(&client()?, app, *once, output),
        Command::Status => output.show(&client()?.get("/Status")?, status::describe),
        Command::Tx(TxCommand::Stop) => tx::switch(&client()?, "stop", output),
        Command::Tx(TxCommand::Resume) => tx::switch(&client()?, "resume", output),
        Command::Tx(TxCommand::Status) => tx::status(&client()?, output),
        Command::Tx(TxCommand::Log { limit }) => tx::log(&client()?, *limit, output),
        Command::Tx(TxCommand::Check { file, callsign }) => tx::check(file, callsign, output),
        Command::Token(command) => token::run(&client()?, command, output),
        Command::Dashboard => dashboard(&client()?, output),
    }
}

fn dashboard(client: &Client, output: Output) -> Result<(), Failure> {
    let path = field(&client.post("/Login/link", &json!({}))?, "path");
    let url = format!("{}{path}", client.url);
    if output.json { say(json!({ "url": url })) } else { say(url) }
}
