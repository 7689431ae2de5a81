//! Finds a request's route, and puts its door before it.

use std::sync::Arc;

use axum::Router;
use axum::http::{Method, StatusCode, Uri, header};
use axum::middleware::from_fn_with_state;
use axum::response::{IntoResponse, Response};
use axum::routing::MethodRouter;

use super::doors::{Door, LoginPage, guard};
use super::headers::text;
use super::reply::Problem;
use super::site::Site;

/// A port's routes. Every request carries them, for the handlers that describe them.
pub(crate) type Table = Arc<[Route]>;

pub(crate) struct Route {
    pub door: Door,
    pub method: Method,
    pub path: &'static str,
    pub summary: &'static str,
    pub handler: MethodRouter<Arc<Site>>,
}

pub(crate) fn router(site: &Arc<Site>, table: &[Route], login_page: LoginPage) -> Router {
    let add = |router: Router<_>, Route { path, door, handler, .. }: &Route| {
        let door = from_fn_with_state((site.clone(), *door, login_page), guard);
        router.route(path, handler.clone().route_layer(door))
    };
    let missing = async |uri: Uri| {
        Problem::not_found(format!("there is no route {:.200}; /scalar lists them", uri.path()))
    };
    table.iter().fold(Router::new(), add).fallback(missing).with_state(site.clone())
}

/// The router gives a wrong method its status and `Allow`, but no words.
pub(crate) fn explain_wrong_method(method: &Method, response: Response) -> Response {
    if response.status() != StatusCode::METHOD_NOT_ALLOWED {
        return response;
    }
    let allowed = text(response.headers(), "allow").unwrap_or_default();
    let why = format!("this route takes {}, not {method}", allowed.replace(',', " or "));
    Problem::new(response.status(), why).with(header::ALLOW, allowed).into_response()
}

/// Route names ignore case and a final slash, so this spells `uri` as the table does.
pub(crate) fn respell(table: &[Route], uri: &Uri) -> Option<Uri> {
    if uri.path().starts_with("/apps/") {
        return None;
    }
    let given = uri.path().trim_end_matches('/').split('/');
    let spell = |Route { path, .. }: &Route| {
        let known = path.split('/');
        (known.clone().count() == given.clone().count()).then_some(())?;
        let segments =
            known.zip(given.clone()).map(|(known, given)| match known.starts_with('{') {
                true => Some(given),
                false => known.eq_ignore_ascii_case(given).then_some(known),
            });
        Some(segments.collect::<Option<Vec<_>>>()?.join("/"))
    };
    let path = table.iter().find_map(spell).filter(|path| path != uri.path())?;
    format!("{path}?{}", uri.query().unwrap_or_default()).parse().ok()
}
