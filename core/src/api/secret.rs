//! Values that must stay out of logs.

use alloc::string::String;
use core::fmt;

/// A password, or bytes that hold one. `Debug` does not show it.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Secret<T>(T);

impl<T> Secret<T> {
    /// Hides `value`.
    pub fn new(value: T) -> Self {
        Self(value)
    }

    /// The value itself.
    pub fn expose(&self) -> &T {
        &self.0
    }
}

impl From<&str> for Secret<String> {
    fn from(text: &str) -> Self {
        Self(text.into())
    }
}

impl<T> fmt::Debug for Secret<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("(hidden)")
    }
}

#[cfg(test)]
mod tests {
    use alloc::format;

    use crate::api::{Link, Neighbour, Request};

    #[test]
    fn debug_shows_no_token_and_no_script() {
        let mut neighbour = Neighbour::new("N0BBB".parse().unwrap(), Link::Radio { port: 1 });
        neighbour.connect_script = Some("hunter2|DAPPSv1>".parse().unwrap());
        let (app, label) = ("chat".parse().unwrap(), "laptop".into());
        let add = Request::AddToken { app, secret: "hunter2".into(), label, replace: false };
        let check =
            Request::CheckToken { secret: "hunter2".into(), address: [127, 0, 0, 1].into() };
        let shown = format!("{neighbour:?} {add:?} {check:?}");
        assert!(shown.contains("laptop") && !shown.contains("hunter2"), "{shown}");
    }
}
