//! `config`.

use serde_json::{Value, json};

use super::args::{Cli, ConfigCommand, NodeArgs};
use super::client::Client;
use super::output::{Output, aside, columns};
use super::{home, run};
use crate::failure::Failure;
use crate::settings::{Settings, Shown, Sources, read_stored};
use crate::storage::peek_records;
use crate::text::printable;

pub(super) fn run(cli: &Cli, command: &ConfigCommand, output: Output) -> Result<(), Failure> {
    let (ConfigCommand::Show(args) | ConfigCommand::Check(args)) = command;
    let sets_callsign = args.set.iter().any(|(name, _)| name.eq_ignore_ascii_case("callsign"));
    let sources = home::sources_to_inspect(cli, args.callsign.is_some() || sets_callsign)?;
    let (settings, warnings) = read(sources, args)?;
    match command {
        ConfigCommand::Show(_) => show(&settings, output),
        ConfigCommand::Check(_) => check(&warnings, output),
    }
}

fn show(settings: &Settings, output: Output) -> Result<(), Failure> {
    let values = settings.show().map(|shown| (shown.name, shown.value)).collect();
    let line = |Shown { name, value, source, .. }| match value {
        Value::Null => [format!("# {name} is not set"), String::new()],
        _ => [
            format!("{name} = {}", as_toml(&value)),
            source.map(|at| format!("# {at}")).unwrap_or_default(),
        ],
    };
    output.show(&values, |_| columns(&settings.show().map(line).collect::<Vec<_>>()))
}

fn check(warnings: &[String], output: Output) -> Result<(), Failure> {
    output.show(&json!({ "warnings": warnings }), |_| {
        warnings.iter().for_each(|warning| aside(format!("warning: {}\n", printable(warning))));
        vec!["The settings are valid.".into()]
    })
}

/// The settings over those that the dashboard has stored, and warnings about them.
fn read(sources: Sources, args: &NodeArgs) -> Result<(Settings, Vec<String>), Failure> {
    let (settings, warnings) = run::read(sources, args)?;
    let stored = match Client::find(&settings.data_dir) {
        Ok(node) => (node.get("/Config/stored").map_err(|why| why.to_string()))
            .map(|rows| serde_json::from_value(rows).unwrap_or_default()),
        Err(_) => peek_records(&settings.data_dir).map(|records| read_stored(&records)),
    };
    let stored = stored.inspect_err(|why| {
        aside(format!("warning: the saved settings are left out: {}\n", printable(why)));
    });
    let settings = settings.with_stored(stored.unwrap_or_default());
    let warnings = [warnings, settings.warnings()].concat();
    Ok((settings, warnings))
}

fn as_toml(value: &Value) -> String {
    match value {
        Value::Array(items) => {
            format!("[{}]", items.iter().map(as_toml).collect::<Vec<_>>().join(", "))
        }
        Value::Object(fields) => {
            let field = |(name, value)| format!("{name} = {}", as_toml(value));
            format!("{{ {} }}", fields.iter().map(field).collect::<Vec<_>>().join(", "))
        }
        other => other.to_string(),
    }
}
