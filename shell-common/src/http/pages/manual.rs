//! The Settings page takes its sections and explanations from the manual, so the two agree.

use maud::{Markup, html};

const MANUAL: &str = include_str!("../../../../docs/settings.md");

pub(super) struct Section {
    pub title: &'static str,
    /// Each setting's name and meaning.
    pub settings: Vec<(&'static str, &'static str)>,
}

pub(super) fn sections() -> impl Iterator<Item = Section> {
    let section = |text: &'static str| Section {
        title: text.lines().next().unwrap_or_default(),
        settings: text.lines().filter_map(row).flatten().collect(),
    };
    MANUAL.split("\n## ").map(section)
}

/// One row may explain several settings.
fn row(line: &'static str) -> Option<impl Iterator<Item = (&'static str, &'static str)>> {
    let mut cells = line.strip_prefix("| `")?.trim_end_matches('|').splitn(3, '|');
    let (names, meaning) = (cells.next()?, cells.nth(1)?.trim());
    Some(names.split('`').step_by(2).map(move |name| (name, meaning)))
}

/// Keeps Markdown's code spans, and the words of its links.
pub(super) fn prose(markdown: &str) -> Markup {
    html! {
        @for (index, piece) in markdown.split('`').enumerate() {
            @if index % 2 == 1 { code { (piece) } } @else { (without_links(piece)) }
        }
    }
}

fn without_links(text: &str) -> String {
    let link = text.split_once('[').and_then(|(before, rest)| {
        let (words, rest) = rest.split_once("](")?;
        Some(format!("{before}{words}{}", without_links(rest.split_once(')')?.1)))
    });
    link.unwrap_or_else(|| text.into())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::settings::Settings;

    #[test]
    fn the_manual_explains_every_setting_once() {
        let settings = Settings::from_pairs([("callsign", "N0AAA"), ("data_dir", "data")]).unwrap();
        for shown in settings.show() {
            let rows = sections().flat_map(|section| section.settings);
            let explained =
                rows.filter(|(name, meaning)| *name == shown.name && !meaning.is_empty());
            assert_eq!(explained.count(), 1, "{}", shown.name);
        }
    }

    #[test]
    fn links_become_words_and_code_stays_code() {
        let shown = prose("See [access](access.md), or `<a>`.").into_string();
        assert_eq!(shown, "See access, or <code>&lt;a&gt;</code>.");
    }
}
