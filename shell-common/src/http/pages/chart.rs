//! Airtime against its limit. Places are in percent, so the text keeps its size at any width.

use std::fmt::Write;

use dapps_core::Airtime;
use maud::{Markup, html};

const STEPS_PER_HOUR: usize = 12;

/// `history` is the last day in steps of five minutes, of which only the uptime is drawn.
pub(super) fn airtime(port: &Airtime, history: &[u64], uptime_seconds: u64) -> Markup {
    let hours =
        [1, 3, 6, 12].into_iter().find(|hours| uptime_seconds <= hours * 3600).unwrap_or(24);
    let steps = hours as usize * STEPS_PER_HOUR;
    let mut shown = history.get(history.len().saturating_sub(steps + 1)..).unwrap_or(&[]).to_vec();
    shown.last_mut().into_iter().for_each(|now| *now = port.used_seconds);
    let top = shown.iter().copied().fold(port.limit_seconds.max(1), u64::max) as f64 * 1.2;
    let height = |seconds: u64| 100.0 - seconds as f64 * 100.0 / top;
    let last = shown.len().saturating_sub(1).max(1) as f64;
    let line = shown.iter().enumerate().fold(String::new(), |mut line, (step, &seconds)| {
        _ = write!(line, "{:.1},{:.1} ", step as f64 * 100.0 / last, height(seconds));
        line
    });
    let limit = format!("{:.1}%", height(port.limit_seconds));
    let percent = port.used_seconds * 100 / port.limit_seconds.max(1);
    let used = format!("{} of {}", minutes(port.used_seconds), minutes(port.limit_seconds));
    html! {
        figure.chart.full[percent >= 90] {
            figcaption {
                span { strong { (percent) "%" } " of the limit on port " (port.radio_port) }
                span.quiet { (used) " in the last hour, at " (port.baud) " baud" }
            }
            svg role="img" aria-label={ "Airtime in the trailing hour, over the last " (hours) " h" } {
                svg viewBox="0 0 100 100" preserveAspectRatio="none" width="100%" height="100%" {
                    polygon.area points={ "0,100 " (line) "100,100" } {}
                    polyline.line points=(line) {}
                }
                line.limit x1="0" x2="100%" y1=(limit) y2=(limit) {}
                text x="0" y=(limit) dy="-6" { "Limit" }
                circle cx="100%" cy={ (format!("{:.1}%", height(port.used_seconds))) } r="4" {}
            }
            .axis aria-hidden="true" { span { (hours) " h ago" } span { "now" } }
        }
    }
}

fn minutes(seconds: u64) -> String {
    match seconds {
        ..120 => format!("{seconds} s"),
        _ => format!("{} min", (seconds + 30) / 60),
    }
}
