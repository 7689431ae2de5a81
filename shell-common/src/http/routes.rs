//! Every route and its door, in one table.

use std::sync::Arc;

use axum::Router;
use axum::handler::Handler;
use axum::http::{StatusCode, Uri};
use axum::middleware::from_fn_with_state;
use axum::routing::{MethodFilter, MethodRouter, on};

use super::doors::{Door, guard};
use super::reply::Problem;
use super::{Site, app_api, apps_dir, inbox, operator, pages, tokens, websocket};

pub(super) struct Route {
    pub path: &'static str,
    pub door: Door,
    handler: MethodRouter<Arc<Site>>,
}

fn route<T: 'static>(
    door: Door,
    method: MethodFilter,
    path: &'static str,
    handler: impl Handler<T, Arc<Site>>,
) -> Route {
    Route { path, door, handler: on(method, handler) }
}

pub(super) fn table() -> Vec<Route> {
    use Door::{Admin, App, Open, OwnCheck};
    let (get, post, delete) = (MethodFilter::GET, MethodFilter::POST, MethodFilter::DELETE);
    vec![
        route(Open, get, "/Health", operator::health),
        route(Open, get, "/TxControl/status", operator::tx_status),
        route(Open, get, "/assets/{name}", pages::asset),
        route(Open, get, "/apps", apps_dir::serve),
        route(Open, get, "/apps/", apps_dir::serve),
        route(Open, get, "/apps/{*file}", apps_dir::serve),
        route(OwnCheck, get, "/Login", pages::login),
        route(OwnCheck, get, "/mqtt", websocket::upgrade),
        route(App, post, "/AppApi/outbound", app_api::submit),
        route(App, get, "/AppApi/outbound/{id}", app_api::status),
        route(App, delete, "/AppApi/outbound/{id}", app_api::cancel),
        route(App, get, "/AppApi/inbound/{app}", inbox::list),
        route(App, post, "/AppApi/inbound/{app}/{id}/ack", app_api::ack),
        route(Admin, get, "/", pages::home),
        route(Admin, get, "/pair", pages::ask_to_pair),
        route(Admin, post, "/pair", pages::pair),
        route(Admin, post, "/Login/link", pages::login_link),
        route(Admin, get, "/Status", operator::status),
        route(Admin, post, "/TxControl/stop", operator::stop),
        route(Admin, post, "/TxControl/resume", operator::resume),
        route(Admin, get, "/Transmissions", operator::transmissions),
        route(Admin, get, "/AppTokens", tokens::list),
        route(Admin, post, "/AppTokens", tokens::add),
        route(Admin, delete, "/AppTokens/{app}", tokens::revoke),
    ]
}

pub(super) fn router(site: &Arc<Site>, table: Vec<Route>) -> Router {
    let add = |router: Router<_>, Route { path, door, handler }| {
        router.route(path, handler.route_layer(from_fn_with_state((site.clone(), door), guard)))
    };
    let missing = async || Problem::new(StatusCode::NOT_FOUND, "there is no such route");
    table.into_iter().fold(Router::new(), add).fallback(missing).with_state(site.clone())
}

/// Route names ignore case and a final slash, so this spells `uri` as the table does.
pub(super) fn respell(paths: &[&str], uri: &Uri) -> Option<Uri> {
    if uri.path().starts_with("/apps/") {
        return None;
    }
    let given = uri.path().trim_end_matches('/').split('/');
    let spell = |path: &&str| {
        let known = path.split('/');
        (known.clone().count() == given.clone().count()).then_some(())?;
        let segments =
            known.zip(given.clone()).map(|(known, given)| match known.starts_with('{') {
                true => Some(given),
                false => known.eq_ignore_ascii_case(given).then_some(known),
            });
        Some(segments.collect::<Option<Vec<_>>>()?.join("/"))
    };
    let path = paths.iter().find_map(spell).filter(|path| path != uri.path())?;
    format!("{path}?{}", uri.query().unwrap_or_default()).parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_these_routes_are_not_the_admins() {
        let paths = |wanted: fn(Door) -> bool| -> Vec<_> {
            table().iter().filter(|route| wanted(route.door)).map(|route| route.path).collect()
        };
        assert_eq!(
            paths(|door| matches!(door, Door::Open | Door::OwnCheck)).join(" "),
            "/Health /TxControl/status /assets/{name} /apps /apps/ /apps/{*file} /Login /mqtt"
        );
        assert!(paths(|door| door == Door::App).iter().all(|path| path.starts_with("/AppApi/")));
    }

    #[test]
    fn names_ignore_case_and_parameters_keep_it() {
        let paths: Vec<_> = table().iter().map(|route| route.path).collect();
        let uri = "/appapi/INBOUND/Chat/?wait=1".parse().unwrap();
        assert_eq!(respell(&paths, &uri).unwrap(), "/AppApi/inbound/Chat?wait=1");
        assert_eq!(respell(&paths, &"/apps/letters/".parse().unwrap()), None);
    }
}
