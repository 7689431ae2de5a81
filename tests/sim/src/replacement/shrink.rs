//! Cuts a failing case down, for whoever must read it.

use super::layout::Layout;
use super::{Comparisons, Shortfall, compare};

const SHORT: usize = 20;

impl Shortfall {
    /// A case of the same kind from which nothing more can be taken.
    pub fn smallest(mut self) -> Self {
        loop {
            let variant = self.variant;
            let fails = |layout: Layout| {
                let before = layout.baseline(0);
                compare(&layout, &before, variant, &mut Comparisons::default())
            };
            match self.layout.smaller(variant.ours).into_iter().find_map(fails) {
                Some(smaller) => self = smaller,
                None => return self,
            }
        }
    }
}

impl Layout {
    fn smaller(&self, ours: usize) -> Vec<Self> {
        let mut all = Vec::new();
        let mut add = |change: &dyn Fn(&mut Self)| {
            let mut layout = self.clone();
            change(&mut layout);
            layout.tidy();
            all.push(layout);
        };
        for station in self.stations.keys().filter(|&&station| station != ours) {
            add(&|it| _ = it.stations.remove(station));
        }
        self.letters.keys().for_each(|letter| add(&|it| _ = it.letters.remove(letter)));
        (0..self.links.len()).for_each(|link| add(&|it| _ = it.links.remove(link)));
        (0..self.hints.len()).for_each(|hint| add(&|it| _ = it.hints.remove(hint)));
        for (&letter, _) in self.letters.iter().filter(|(_, post)| post.len > SHORT) {
            add(&|it| _ = it.letters.entry(letter).and_modify(|post| post.len = SHORT));
        }
        all
    }

    /// Takes out whatever names something that has gone.
    fn tidy(&mut self) {
        let Self { stations, links, hints, letters, .. } = self;
        let exists = |station: usize| stations.contains_key(&station);
        links.retain(|link| link.ends.into_iter().all(exists));
        hints.retain(|hint| {
            let is_its_link = |ends| ends == [hint.at, hint.via] || ends == [hint.via, hint.at];
            links.iter().any(|link| is_its_link(link.ends)) && hint.destination.is_none_or(exists)
        });
        letters.retain(|_, post| exists(post.from) && exists(post.to));
        let numbers: Vec<usize> = letters.keys().copied().collect();
        letters.retain(|_, post| post.answers.is_none_or(|letter| numbers.contains(&letter)));
    }
}
