//! The route table as an OpenAPI document.

use std::collections::BTreeMap;

use axum::Extension;
use serde_json::{Value, json};

use super::doors::Door;
use super::reply::{Answer, json};
use super::routes::{Route, table};
use super::visitor::Visitor;
use crate::VERSION;

pub(super) async fn openapi(visitor: Extension<Visitor>) -> Answer {
    let mut paths = BTreeMap::<_, BTreeMap<_, _>>::new();
    for route in table() {
        let methods = paths.entry(route.path.replace("{*", "{")).or_default();
        methods.insert(route.method.as_str().to_lowercase(), operation(&route));
    }
    json(&json!({
        "openapi": "3.1.0",
        "info": { "title": "DAPPS node", "version": VERSION },
        "servers": [{ "url": format!("{}/", visitor.prefix) }],
        "components": { "securitySchemes": { "token": { "type": "http", "scheme": "bearer" } } },
        "paths": paths,
    }))
}

fn operation(Route { path, door, summary, .. }: &Route) -> Value {
    let names = path.split('/').filter_map(|part| part.strip_prefix('{')?.strip_suffix('}'));
    let parameter = |name: &str| {
        let name = name.trim_start_matches('*');
        json!({ "name": name, "in": "path", "required": true, "schema": { "type": "string" } })
    };
    let security = match door {
        Door::Open | Door::OwnCheck => json!([]),
        Door::App => json!([{}, { "token": [] }]),
        Door::Admin | Door::Page => json!([{ "token": [] }]),
    };
    json!({
        "summary": summary,
        "tags": [door.name()],
        "security": security,
        "parameters": names.map(parameter).collect::<Value>(),
        "responses": { "default": { "description": "An error is one line of text." } },
    })
}
