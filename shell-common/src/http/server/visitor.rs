//! What a request's address and headers say about where it comes from.

use std::net::{IpAddr, SocketAddr};

use axum::http::HeaderMap;
use axum::http::uri::Authority;

use super::headers::{accepts, text};
use crate::settings::Settings;

/// Any of these shows that a proxy on this machine is speaking for somebody else.
const PROXY_HEADERS: [&str; 7] = [
    "forwarded",
    "x-forwarded-for",
    "x-forwarded-host",
    "x-forwarded-proto",
    "x-forwarded-prefix",
    "x-real-ip",
    "via",
];

#[derive(Clone, Debug)]
pub(crate) struct Visitor {
    peer: IpAddr,
    /// Whom token guessing is counted against.
    pub address: IpAddr,
    /// Why it must show a token to act as an app, if it must.
    pub needs_token: Option<&'static str>,
    /// False if DNS may have been rebound to lead another site's page here.
    pub host_is_ours: bool,
    /// The `Origin` header names this node.
    pub origin_is_ours: bool,
    /// The `Referer` header names another site.
    pub referer_is_foreign: bool,
    /// The name or address that it used for this node, unless it came through a proxy.
    pub direct_host: Option<String>,
    /// It has a valid login cookie, which says nothing of the page that asked.
    pub has_login: bool,
    /// It asks for a page to show, not for one to copy from.
    pub wants_html: bool,
    /// The path under which a proxy serves us: empty, or with a first slash and no last one.
    pub prefix: String,
    /// A proxy took the request over HTTPS.
    pub secure: bool,
}

impl Visitor {
    pub fn new(peer: IpAddr, headers: &HeaderMap, settings: &Settings) -> Self {
        let from_proxy = |name| text(headers, name).filter(|_| peer.is_loopback());
        let forwarded_host =
            text(headers, "x-forwarded-host").and_then(|all| all.split(',').next());
        let hosts = text(headers, "host").into_iter().chain(forwarded_host.map(str::trim));
        let host_is_ours = hosts.clone().all(|host| is_our_host(host, settings));
        let origin = text(headers, "origin");
        let is_ours = |origin: &str| hosts.clone().any(|host| is_at(origin, host));
        let origin_is_ours = origin.is_some_and(is_ours);
        let referer_is_foreign = text(headers, "referer").is_some_and(|referer| {
            !is_ours(&referer.split('/').take(3).collect::<Vec<_>>().join("/"))
        });
        let host = text(headers, "host").and_then(|host| host.parse::<Authority>().ok());
        let proxied = PROXY_HEADERS.iter().any(|name| headers.contains_key(*name));

        let needs_token = if settings.needs_token(true) {
            Some("auth_required is true")
        } else if settings.needs_token(peer.is_loopback() && !proxied) {
            Some("the request comes from another machine or through a proxy")
        } else if !host_is_ours {
            Some("the Host is not in allowed_hosts")
        } else if !origin_is_ours && origin.is_some_and(|origin| !is_welcome(origin, settings)) {
            Some(match origin {
                Some("null" | "file://") => {
                    "on a station with a radio, a page opened from disk must pair, at \
                     /pair?app=APP, or have a token"
                }
                _ => "the Origin is not in allowed_origins",
            })
        } else {
            None
        };
        // Some proxies add a line of their own after any that the client sent.
        let last_line = |name| headers.get_all(name).into_iter().next_back()?.to_str().ok();
        let client = last_line("x-forwarded-for")
            .or_else(|| last_line("x-real-ip"))
            .filter(|_| peer.is_loopback());
        Self {
            peer,
            address: client.and_then(last_address).unwrap_or(peer),
            needs_token,
            host_is_ours,
            origin_is_ours,
            referer_is_foreign,
            has_login: false,
            wants_html: accepts(headers, "text/html"),
            direct_host: host.filter(|_| !proxied).map(|host| host.host().into()),
            prefix: from_proxy("x-forwarded-prefix").map(plain_prefix).unwrap_or_default(),
            secure: from_proxy("x-forwarded-proto").is_some_and(|proto| proto == "https"),
        }
    }

    /// The same visitor, judged by the settings as they are now.
    pub fn under(&self, headers: &HeaderMap, settings: &Settings) -> Self {
        Self { has_login: self.has_login, ..Self::new(self.peer, headers, settings) }
    }

    /// `page`, a path as the browser knows it, if it is one of ours; otherwise the home page.
    pub fn own_page(&self, page: Option<&str>) -> String {
        let home = format!("{}/", self.prefix);
        // Browsers read `//host` and `/\host` as another site, and skip tabs.
        let is_plain = |c: char| c.is_ascii_graphic() && c != '\\';
        let is_ours = |page: &&str| {
            page.starts_with(&home) && !page.starts_with("//") && page.chars().all(is_plain)
        };
        page.filter(is_ours).map_or_else(|| home.clone(), String::from)
    }
}

fn is_our_host(host: &str, settings: &Settings) -> bool {
    let Ok(authority) = host.parse::<Authority>() else { return false };
    let name = authority.host().trim_matches(['[', ']']).trim_end_matches('.').to_lowercase();
    name == "localhost" || name.parse::<IpAddr>().is_ok() || settings.allowed_hosts.contains(&name)
}

fn is_at(origin: &str, host: &str) -> bool {
    let is = |scheme, default_port| {
        let host = host.strip_suffix(default_port).unwrap_or(host);
        origin.strip_prefix(scheme).is_some_and(|rest| rest.eq_ignore_ascii_case(host))
    };
    is("http://", ":80") || is("https://", ":443")
}

/// A page opened from disk and any website's sandboxed frame both say `null`, so that is let in
/// unasked only while the station has no radio.
fn is_welcome(origin: &str, settings: &Settings) -> bool {
    let origin = if origin == "file://" { "null" } else { origin };
    settings.allowed_origins.iter().any(|allowed| allowed.eq_ignore_ascii_case(origin))
        || origin == "null" && !settings.has_radio()
}

/// The last is the one that our own proxy added; the client may have made up the others.
fn last_address(list: &str) -> Option<IpAddr> {
    let last = list.rsplit(',').next()?.trim();
    let address =
        last.parse().or_else(|_| last.parse().map(|with_port: SocketAddr| with_port.ip()));
    address.ok().map(|address| address.to_canonical())
}

fn plain_prefix(prefix: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-._~%".contains(c);
    let segments = prefix.split('/').filter(|part| !part.is_empty() && part.chars().all(is_plain));
    segments.flat_map(|segment| ["/", segment]).collect()
}

#[cfg(test)]
mod tests {
    use axum::http::HeaderName;

    use super::*;

    const HERE: &str = "127.0.0.1";
    const AWAY: &str = "192.0.2.1";

    fn visit(peer: &str, headers: &[(&str, &str)], settings: &[(&str, &str)]) -> Visitor {
        let base = [("callsign", "N0AAA-7"), ("data_dir", "data")];
        let settings = Settings::from_pairs(base.iter().chain(settings).copied()).unwrap();
        let mut map = HeaderMap::new();
        for (name, value) in [("host", "localhost:5000")].iter().chain(headers) {
            let (name, value) = (name.parse::<HeaderName>().unwrap(), value.parse().unwrap());
            if name == "host" {
                map.insert(name, value);
            } else {
                map.append(name, value);
            }
        }
        Visitor::new(peer.parse().unwrap(), &map, &settings)
    }

    #[test]
    fn who_needs_a_token() {
        let (radio, off) = (("agw", "localhost:8000"), ("auth_required", "false"));
        let other = ("origin", "https://example.org");
        type Pairs<'a> = &'a [(&'a str, &'a str)];
        let cases: &[(&str, Pairs, Pairs, bool)] = &[
            (HERE, &[], &[], false),
            (HERE, &[], &[("auth_required", "true")], true),
            (AWAY, &[], &[], true),
            (AWAY, &[], &[off], false),
            (HERE, &[("x-forwarded-for", AWAY)], &[], true),
            (HERE, &[("x-forwarded-for", HERE)], &[], true),
            (HERE, &[("host", "[::1]:5000")], &[], false),
            (HERE, &[("host", "pi.example:5000")], &[off], true),
            (HERE, &[("host", "pi.example:5000")], &[("allowed_hosts", "Pi.example")], false),
            (HERE, &[("origin", "http://localhost:5000")], &[radio], false),
            (HERE, &[("origin", "http://localhost:5001")], &[], true),
            (HERE, &[other], &[off], true),
            (HERE, &[other], &[("allowed_origins", "https://Example.org:443/")], false),
            (HERE, &[("origin", "null")], &[], false),
            (HERE, &[("origin", "file://")], &[], false),
            (HERE, &[("origin", "null")], &[radio, off], true),
            (HERE, &[("origin", "file://")], &[radio], true),
            (HERE, &[("origin", "file://")], &[radio, ("allowed_origins", "null")], false),
        ];
        for (peer, headers, settings, expected) in cases {
            let needed = visit(peer, headers, settings).needs_token.is_some();
            assert_eq!(needed, *expected, "{peer} {headers:?} {settings:?}");
        }
    }

    #[test]
    fn only_a_proxy_on_this_machine_is_believed() {
        let headers = [
            ("x-forwarded-for", HERE),
            ("x-forwarded-for", "10.0.0.1, 192.0.2.9"),
            ("x-forwarded-prefix", "//a/b/"),
        ];
        let (near, far) = (visit(HERE, &headers, &[]), visit(AWAY, &headers, &[]));
        assert_eq!((near.address.to_string(), near.prefix), ("192.0.2.9".into(), "/a/b".into()));
        assert_eq!((far.address.to_string(), far.prefix), (AWAY.into(), String::new()));
    }
}
