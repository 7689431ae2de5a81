//! `token`.

use serde_json::{Value, json};
use ureq::http::Method;

use super::args::TokenCommand;
use super::client::{Client, segment};
use super::output::{Output, aside, field, items, table};
use crate::failure::Failure;

pub(super) fn run(client: &Client, command: &TokenCommand, output: Output) -> Result<(), Failure> {
    match command {
        TokenCommand::Add { app, label } => {
            let request = json!({ "app": app, "label": label, "replace": false });
            output.show(&client.post("/AppTokens", &request)?, |reply| {
                aside(format_args!("A token for {app}, which is not shown again:\n"));
                vec![field(reply, "token")]
            })
        }
        TokenCommand::List => output.show(&client.get("/AppTokens")?, describe),
        TokenCommand::Revoke { app, id } => {
            let only = id.map(|id| format!("?id={id}")).unwrap_or_default();
            client
                .call(Method::DELETE, &format!("/AppTokens/{}{only}", segment(app)), None)?
                .ok_or_else(|| {
                    Failure::new(format!("{app} has no such token; `dapps token list` shows them"))
                })?;
            output.show(&json!({ "app": app, "id": id }), |_| match id {
                Some(id) => vec![format!("Token {id} of {app} is revoked.")],
                None => vec![format!("Every token of {app} is revoked.")],
            })
        }
    }
}

fn describe(tokens: &Value) -> Vec<String> {
    if items(tokens).is_empty() {
        return vec!["There are no tokens. `dapps token add APP` makes one.".into()];
    }
    let row = |token| ["id", "appName", "createdAt", "label"].map(|key| field(token, key));
    table(["ID", "APP", "CREATED", "LABEL"], items(tokens).iter().map(row))
}
