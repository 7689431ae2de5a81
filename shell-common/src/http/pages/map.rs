//! The network as a tree: this station, those it reaches directly, and those beyond them. Every
//! station has a row to itself, so nothing overlaps however many there are, and columns are placed
//! in percent, so the text keeps its size on a phone.

use dapps_core::{Callsign, NeighbourStatus, RouteInfo};
use maud::{Markup, html};

use super::neighbour::{dialect, health};

const ROW: usize = 62;
const MOST_NEIGHBOURS: usize = 40;
const MOST_BEYOND: usize = 5;
const BOX_WIDTH: i32 = 92;

struct Station {
    name: String,
    caption: String,
    /// CSS classes for it and for the line that leads to it.
    look: String,
    x: u8,
    y: usize,
    /// Where that line starts.
    from: Option<(u8, usize)>,
}

pub(super) fn map(own: &Callsign, neighbours: &[NeighbourStatus], routes: &[RouteInfo]) -> Markup {
    let (stations, height) = lay_out(own, neighbours, routes);
    html! {
        svg.map height=(height) role="img"
            aria-label="A map of this station's neighbours and routes. The tables below say the same." {
            svg viewBox={ "0 0 100 " (height) } preserveAspectRatio="none" width="100%" height="100%" {
                @for Station { look, x, y, from, .. } in &stations {
                    @if let Some((left, top)) = from {
                        @let middle = (left + x) / 2;
                        path class=(look) d=(format!("M{left} {top}C{middle} {top} {middle} {y} {x} {y}")) {}
                    }
                }
            }
            @for Station { name, caption, look, x, y, .. } in &stations {
                svg class={ "station " (look) } x={ (x) "%" } y=(y) {
                    rect x=(-BOX_WIDTH / 2) y="-22" width=(BOX_WIDTH) height="44" rx="9" {}
                    text.name y="-2" { (name) }
                    text.caption y="13" { (caption) }
                }
            }
        }
        ul.legend {
            li.good { "Working" } li.warn { "Retrying" }
            li.bad { "Failing" } li.idle { "Not tried" }
            li.idle.heard { "Heard only" } li.learned { "Learned route" }
        }
    }
}

fn lay_out(
    own: &Callsign,
    neighbours: &[NeighbourStatus],
    routes: &[RouteInfo],
) -> (Vec<Station>, usize) {
    let is_far = |route: &&RouteInfo| neighbours.iter().all(|it| it.callsign != route.destination);
    let far: Vec<_> = routes.iter().filter(is_far).collect();
    let [home, near, beyond] = if far.is_empty() { [25, 75, 0] } else { [13, 50, 87] };
    let mut stations = Vec::new();
    let mut rows = 0;
    for neighbour in neighbours.iter().take(MOST_NEIGHBOURS) {
        let behind = far.iter().filter(|it| it.next_hop.as_ref() == Some(&neighbour.callsign));
        let labels = labels_of(&behind.copied().collect::<Vec<_>>());
        let span = labels.len().max(1);
        let y = rows * ROW + span * ROW / 2;
        for (index, (name, caption)) in labels.into_iter().enumerate() {
            let (look, from) = ("learned".into(), Some((near, y)));
            let y = (rows + index) * ROW + ROW / 2;
            stations.push(Station { name, caption, look, x: beyond, y, from });
        }
        stations.push(direct(neighbour, near, y));
        rows += span;
    }
    let height = rows.max(1) * ROW;
    for station in &mut stations {
        station.from.get_or_insert((home, height / 2));
    }
    let (name, caption) = (own.to_string(), "this station".into());
    stations.push(Station {
        name,
        caption,
        look: "own".into(),
        x: home,
        y: height / 2,
        from: None,
    });
    (stations, height)
}

fn direct(neighbour: &NeighbourStatus, x: u8, y: usize) -> Station {
    let (tone, _) = health(neighbour);
    let is_udp = neighbour.link.starts_with("udp");
    Station {
        name: neighbour.callsign.to_string(),
        caption: match dialect(neighbour) {
            Some(dialect) if is_udp => format!("UDP · {dialect}"),
            Some(dialect) => dialect.into(),
            None => if is_udp { "UDP" } else { "radio" }.into(),
        },
        look: format!("{}{}", tone.class(), if neighbour.configured { "" } else { " heard" }),
        x,
        y,
        from: None,
    }
}

fn labels_of(routes: &[&RouteInfo]) -> Vec<(String, String)> {
    let label = |route: &&RouteInfo| {
        let chosen = route.candidates.iter().find(|it| Some(&it.via) == route.next_hop.as_ref());
        let hops = chosen.and_then(|it| it.hops).map_or("beyond".into(), |n| format!("{n} hops"));
        (route.destination.to_string(), hops)
    };
    let shown = if routes.len() > MOST_BEYOND { MOST_BEYOND - 1 } else { routes.len() };
    let more =
        (shown < routes.len()).then(|| (format!("+{}", routes.len() - shown), "more".into()));
    routes.iter().take(shown).map(label).chain(more).collect()
}
