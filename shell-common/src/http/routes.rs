//! Every route and its door, in one table.

use std::sync::Arc;

use axum::http::Method;
use axum::routing::{MethodFilter, on};
use dapps_core::Channel;

use super::api::{app_api, backup, config, discovery, events, inbox, metrics, monitoring, openapi};
use super::api::{dropped, operator, packet_node, queue, radios, tokens, topology};
use super::pages::{self, apps_dir};
use super::server::doors::Door;
use super::server::router::Route;
use super::server::site::Site;
use super::server::{connections, websocket};
use crate::listen::Port;

macro_rules! routes {
    ($($door:ident $method:ident $path:literal $handler:expr, $summary:literal;)*) => {
        vec![$(Route {
            door: Door::$door,
            method: Method::$method,
            path: $path,
            summary: $summary,
            handler: on(MethodFilter::$method, $handler),
        }),*]
    };
}

pub(crate) fn serve(site: &Arc<Site>, dashboard: Port, apps: Option<Port>) {
    connections::serve(site, dashboard, table().into(), pages::not_logged_in);
    if let Some(port) = apps {
        connections::serve(site, port, apps_table().into(), pages::not_logged_in);
    }
}

/// The dashboard's port.
fn table() -> Vec<Route> {
    [
        for_apps(),
        for_anyone(),
        for_browsers(),
        for_mail(),
        for_topology(),
        for_discovery(),
        for_station(),
    ]
    .into_iter()
    .flatten()
    .collect()
}

/// The port of the served apps, where nothing is the admin's.
fn apps_table() -> Vec<Route> {
    let own = routes! {
        Open GET "/apps" apps_dir::serve, "The served apps";
        Open GET "/apps/" apps_dir::serve, "The served apps";
        Open GET "/apps/{*file}" apps_dir::serve, "A served app's file";
        Open GET "/" apps_dir::send_to_dashboard, "Leads to the dashboard";
        Open GET "/pair" apps_dir::send_to_dashboard, "Leads to the pairing page";
    };
    own.into_iter().chain(for_apps()).collect()
}

fn for_apps() -> Vec<Route> {
    routes! {
        Open GET "/Health" operator::health, "200 if the station is well, else 503";
        Open GET "/TxControl/status" operator::tx_status, "The TX gate and its two switches";
        Open GET "/assets/{name}" pages::asset, "The pages' styles and scripts";
        OwnCheck GET "/mqtt" websocket::upgrade, "MQTT over WebSocket";
        App POST "/AppApi/outbound" app_api::submit, "Send a message";
        App GET "/AppApi/outbound/{id}" app_api::status, "How far a message has got";
        App DELETE "/AppApi/outbound/{id}" app_api::cancel, "Withdraw a message";
        App GET "/AppApi/inbound/{app}" inbox::list, "An app's pending mail";
        App POST "/AppApi/inbound/{app}/{id}/ack" app_api::ack, "Clear a message from an inbox";
    }
}

fn for_anyone() -> Vec<Route> {
    routes! {
        Open GET "/Operational" monitoring::operational, "Health, counters and recent events";
        Open GET "/Operational/recent" monitoring::recent, "The last 100 events";
        Open GET "/metrics" metrics::metrics, "For Prometheus";
        Open GET "/apps" apps_dir::send_to_apps, "Leads to the served apps";
        Open GET "/apps/" apps_dir::send_to_apps, "Leads to the served apps";
        Open GET "/apps/{*file}" apps_dir::send_to_apps, "Leads to a served app";
        OwnCheck GET "/Login" pages::login, "Log in with a one-time code";
        OwnCheck POST "/Login" pages::login_by_password, "Log in with the password";
    }
}

fn for_browsers() -> Vec<Route> {
    routes! {
        Page GET "/" pages::home, "The station at a glance";
        Page GET "/Messages" pages::messages, "The queues";
        Page GET "/Topology" pages::topology, "Neighbours and routes";
        Page GET "/Diagnostics" pages::diagnostics, "The transmission log and the monitor";
        Page GET "/Tokens" pages::tokens, "App tokens";
        Page GET "/Settings" pages::settings, "Settings, password and backup";
        Page GET "/Setup" pages::moved, "Leads to /";
        Page GET "/Compose" pages::moved, "Leads to /Messages";
        Page GET "/Inbound" pages::moved, "Leads to /Messages";
        Page GET "/Streams" pages::moved, "Leads to /Messages";
        Page GET "/scalar" pages::reference, "This list";
        Page GET "/pair" pages::ask_to_pair, "Ask the operator for an app token";
        Admin POST "/pair" pages::pair, "Give that token";
        Admin POST "/Login/link" pages::login_link, "Make a one-time login link";
        Admin POST "/Logout" pages::logout, "End this browser's login";
        Admin GET "/Events/live" events::live, "Server-sent events that keep pages current";
    }
}

fn for_mail() -> Vec<Route> {
    routes! {
        Admin GET "/Events/queue" queue::list, "Stored mail, newest first";
        Admin GET "/Events/dropped" dropped::list, "Dropped mail, newest first";
        Admin GET "/Events/payload/{id}" queue::payload, "A message's first 4,096 bytes";
        Admin GET "/Events/streams" queue::stalled_streams, "Streams that wait behind a gap";
        Admin POST "/Events/streams/skip" queue::skip_gap, "Give up a stream's gap";
        Admin GET "/Events/inbound" events::inbound, "A server-sent event for each arrival";
        Admin POST "/Message/message" queue::send, "Send text";
        Admin POST "/Message/dorun" queue::retry_all, "Try all waiting mail now";
        Admin POST "/Message/{id}/retry" queue::retry, "Try a message now";
        Admin DELETE "/Message/{id}" queue::discard, "Drop a message";
    }
}

fn for_topology() -> Vec<Route> {
    routes! {
        Admin GET "/Radios" radios::list, "The named radios";
        Admin POST "/Radios" radios::put, "Add a radio, or change one";
        Admin DELETE "/Radios/{name}" radios::remove_radio, "Remove a radio";
        Admin GET "/Neighbours" topology::neighbours, "Each path to each neighbour";
        Admin POST "/Neighbours" topology::put_neighbour, "Add or replace a neighbour's path";
        Admin DELETE "/Neighbours/{callsign}" topology::remove_neighbour, "Remove it, or one path";
        Admin GET "/RouteHints" topology::hints, "The route hints";
        Admin POST "/RouteHints" topology::put::<dapps_core::Route>, "Add a route hint";
        Admin DELETE "/RouteHints/{destination}" topology::remove_hint, "Remove route hints";
        Admin GET "/Routes" topology::learned_routes, "The learned routes";
        Admin GET "/Routes/{callsign}" topology::route, "Which way mail would go, and why";
    }
}

fn for_discovery() -> Vec<Route> {
    routes! {
        Admin GET "/DiscoveryChannels" discovery::channels, "The channels";
        Admin POST "/DiscoveryChannels" topology::put::<Channel>, "Add or replace a channel";
        Admin DELETE "/DiscoveryChannels/{id}" discovery::remove_channel, "Remove a channel";
        Admin POST "/DiscoveryChannels/{id}/solicit" discovery::solicit, "Ask for beacons";
        Admin GET "/DiscoveredPeers" discovery::heard, "The stations whose beacons were heard";
        Admin DELETE "/DiscoveredPeers/{callsign}" discovery::forget_heard, "Forget one";
        Admin GET "/Probes" discovery::list, "How each station's last probe went";
        Admin POST "/Probes/run" discovery::sweep, "Begin a sweep of probes";
        Admin POST "/Probes/run/{callsign}" discovery::visit, "Probe one station, and wait";
        Admin POST "/Probes/{callsign}/optout" discovery::opt_out, "Leave it out, or take it back";
        Admin DELETE "/Probes/{callsign}" discovery::forget, "Forget its probes";
        Admin GET "/Polls" discovery::list, "How each station's last poll went";
        Admin POST "/Polls/run" discovery::sweep, "Begin a sweep of polls";
        Admin POST "/Polls/run/{callsign}" discovery::visit, "Poll one station, and wait";
        Admin POST "/Polls/{callsign}/optout" discovery::opt_out, "Leave it out, or take it back";
        Admin DELETE "/Polls/{callsign}" discovery::forget, "Forget its polls";
    }
}

fn for_station() -> Vec<Route> {
    routes! {
        Admin GET "/Status" operator::status, "What `dapps status` shows";
        Admin POST "/TxControl/stop" operator::stop, "Stop transmitting";
        Admin POST "/TxControl/resume" operator::resume, "Lift the operator's stop";
        Admin GET "/Transmissions" operator::transmissions, "The transmission log, newest first";
        Admin GET "/Events/health" monitoring::counters, "Counters, neighbours and recent events";
        Admin POST "/Operational/retry-now" monitoring::retry_now, "Try the packet nodes now";
        Admin GET "/Bearer/agw/ports" packet_node::agw_ports, "The packet node's radio ports";
        Admin GET "/AppTokens" tokens::list, "The app tokens, without their secrets";
        Admin POST "/AppTokens" tokens::add, "Make an app token";
        Admin DELETE "/AppTokens/{app}" tokens::revoke, "Revoke an app's tokens";
        Admin GET "/Config" config::show, "The settings";
        Admin POST "/Config" config::change, "Change the settings that are sent";
        Admin GET "/Config/stored" config::stored, "The settings that the dashboard has saved";
        GuardedGet GET "/Config/detect-bearer" packet_node::detect, "Test a packet node";
        Admin POST "/Config/admin-password" config::set_password, "Set the password";
        Admin DELETE "/Config/admin-password" config::remove_password, "Remove the password";
        Admin GET "/Backup" backup::download, "A consistent copy of the store";
        Admin GET "/openapi/v1.json" openapi::openapi, "These routes, in OpenAPI";
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::http::server::router::respell;

    #[test]
    fn only_these_routes_are_not_the_admins() {
        let paths = |wanted: fn(Door) -> bool| -> Vec<_> {
            table().iter().filter(|route| wanted(route.door)).map(|route| route.path).collect()
        };
        assert_eq!(
            paths(|door| matches!(door, Door::Open | Door::OwnCheck)).join(" "),
            "/Health /TxControl/status /assets/{name} /mqtt /Operational /Operational/recent \
             /metrics /apps /apps/ /apps/{*file} /Login /Login"
        );
        assert!(paths(|door| door == Door::App).iter().all(|path| path.starts_with("/AppApi/")));
    }

    #[test]
    fn pages_only_read_and_the_apps_port_has_nothing_of_the_admins() {
        assert!(table().iter().all(|it| it.door != Door::Page || it.method == Method::GET));
        assert!(
            apps_table()
                .iter()
                .all(|it| !matches!(it.door, Door::Admin | Door::Page | Door::GuardedGet))
        );
    }

    #[test]
    fn names_ignore_case_and_parameters_keep_it() {
        let uri = "/appapi/INBOUND/Chat/?wait=1".parse().unwrap();
        assert_eq!(respell(&table(), &uri).unwrap(), "/AppApi/inbound/Chat?wait=1");
        assert_eq!(respell(&table(), &"/apps/letters/".parse().unwrap()), None);
    }
}
