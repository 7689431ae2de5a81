//! The commands of both binaries.

mod args;
mod backup;
mod client;
mod config;
mod decode;
mod demo;
mod neighbour;
mod output;
mod queue;
mod recv;
mod run;
mod send;
mod status;
mod token;
mod tx;

use std::io;
use std::process::ExitCode;
use std::sync::Arc;

use clap::{CommandFactory, Parser};
use serde_json::json;

use self::args::{Cli, Command, ConfigCommand, TxCommand};
use self::client::{Client, segment};
use self::output::{Output, aside, field, say, write};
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
        Command::Config(ConfigCommand::Show(args)) => config::show(sources()?, args, output),
        Command::Config(ConfigCommand::Check(args)) => config::check(sources()?, args, output),
        Command::Send(args) => send::send(&client()?, args, output),
        Command::Recv { app, once } => recv::recv(&client()?, app, *once, output),
        Command::Status { route: None } => {
            output.show(&client()?.get("/Status")?, status::describe)
        }
        Command::Status { route: Some(station) } => {
            let route = client()?.get(&format!("/Routes/{}", segment(station)))?;
            output.show(&route, status::describe_route)
        }
        Command::Queue(args) => queue::run(&client()?, args, output),
        Command::Neighbour(command) => neighbour::run(&client()?, command, output),
        Command::Backup { file } => {
            backup::check_target(file, &sources()?.data_dir()?)?;
            backup::backup(&client()?, file, output)
        }
        Command::Restore { file } => backup::restore(file, &sources()?.data_dir()?, output),
        Command::Completions { shell } => completions(*shell),
        Command::ResetAdminPassword => {
            client()?.call(ureq::http::Method::DELETE, "/Config/admin-password", None)?;
            aside("The password is removed. Log in with this link, and set one under Settings:\n");
            dashboard(&client()?, output)
        }
        Command::Tx(TxCommand::Stop) => tx::switch(&client()?, "stop", output),
        Command::Tx(TxCommand::Resume) => tx::switch(&client()?, "resume", output),
        Command::Tx(TxCommand::Status) => tx::status(&client()?, output),
        Command::Tx(TxCommand::Log { limit }) => tx::log(&client()?, *limit, output),
        Command::Tx(TxCommand::Check { file, callsign }) => tx::check(file, callsign, output),
        Command::Token(command) => token::run(&client()?, command, output),
        Command::Decode { files } => decode::decode(files, output),
        Command::Dashboard => dashboard(&client()?, output),
    }
}

fn dashboard(client: &Client, output: Output) -> Result<(), Failure> {
    let path = field(&client.post("/Login/link", &json!({}))?, "path");
    let url = format!("{}{path}", client.url);
    if output.json { say(json!({ "url": url })) } else { say(url) }
}

/// They complete the name that this binary was run by.
fn completions(shell: clap_complete::Shell) -> Result<(), Failure> {
    let program = std::env::args_os().next().map(std::path::PathBuf::from).unwrap_or_default();
    let name = program.file_stem().and_then(|name| name.to_str()).unwrap_or("dapps");
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), name, &mut script);
    write(&script)
}
