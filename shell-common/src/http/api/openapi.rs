//! The route table as an OpenAPI document.

use std::collections::BTreeMap;

use axum::Extension;
use serde_json::{Map, Value, json};

use crate::VERSION;
use crate::http::server::doors::Door;
use crate::http::server::reply::{Answer, Problem, json};
use crate::http::server::router::{Route, Table};
use crate::http::server::visitor::Visitor;

/// By method and path: the `query`'s parameters, and the schemas of the `body` and the `reply`.
const APP_API: &str = include_str!("app-api.json");

pub(crate) async fn openapi(visitor: Extension<Visitor>, table: Extension<Table>) -> Answer {
    let details: Map<_, _> = serde_json::from_str(APP_API).map_err(Problem::internal)?;
    let mut paths = BTreeMap::<_, BTreeMap<_, _>>::new();
    for route in table.iter() {
        let methods = paths.entry(route.path.replace("{*", "{")).or_default();
        let method = route.method.as_str().to_lowercase();
        let operation = operation(route, details.get(&format!("{method} {}", route.path)));
        methods.insert(method, operation);
    }
    json(&json!({
        "openapi": "3.1.0",
        "info": { "title": "DAPPS node", "version": VERSION },
        "servers": [{ "url": format!("{}/", visitor.prefix) }],
        "components": { "securitySchemes": { "token": { "type": "http", "scheme": "bearer" } } },
        "paths": paths,
    }))
}

fn operation(Route { path, door, summary, .. }: &Route, details: Option<&Value>) -> Value {
    let names = path.split('/').filter_map(|part| part.strip_prefix('{')?.strip_suffix('}'));
    let parameter = |name: &str| {
        let name = name.trim_start_matches('*');
        json!({ "name": name, "in": "path", "required": true, "schema": { "type": "string" } })
    };
    let security = match door {
        Door::Open | Door::OwnCheck => json!([]),
        Door::App => json!([{}, { "token": [] }]),
        Door::Admin | Door::Page | Door::GuardedGet => json!([{ "token": [] }]),
    };
    let detail = |key| details?.get(key);
    let query = detail("query").and_then(Value::as_array).into_iter().flatten().cloned();
    let content = |schema| json!({ "application/json": { "schema": schema } });
    let success = details.map(|_| match detail("reply") {
        Some(schema) => ("200", json!({ "description": summary, "content": content(schema) })),
        None => ("204", json!({ "description": "Done" })),
    });
    let error = ("default", json!({ "description": "An error is one line of text." }));
    let body = detail("body").map(|schema| json!({ "required": true, "content": content(schema) }));
    let fields = [
        ("summary", json!(summary)),
        ("tags", json!([door.name()])),
        ("security", security),
        ("parameters", names.map(parameter).chain(query).collect()),
        ("responses", success.into_iter().chain([error]).collect()),
    ];
    fields.into_iter().chain(body.map(|body| ("requestBody", body))).collect()
}
