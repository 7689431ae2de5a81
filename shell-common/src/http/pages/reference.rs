//! The list of HTTP routes.

use axum::Extension;
use maud::html;

use super::frame::{Frame, page};
use super::parts;
use crate::http::server::reply::Answer;
use crate::http::server::router::Table;
use crate::http::server::site::State;
use crate::http::server::visitor::Visitor;

pub(crate) async fn reference(
    site: State,
    visitor: Extension<Visitor>,
    table: Extension<Table>,
) -> Answer {
    let content = html! {
        .heading { h1 { "HTTP routes" } a href={ (visitor.prefix) "/openapi/v1.json" } { "OpenAPI" } }
        section.card {
            table {
                (parts::head(&["Route", "Does", "Who"]))
                tbody {
                    @for route in table.iter() {
                        tr {
                            th { code { (route.method) " " (route.path) } }
                            td { (route.summary) }
                            td data-label="Who" { (route.door.name()) }
                        }
                    }
                }
            }
        }
    };
    page(&site, &visitor, Frame::Tab("Routes"), &content).await
}
