//! The programs that serve AGW, as far as we must tell them apart.

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Make {
    DireWolf,
    Bpq,
    #[default]
    Other,
}

impl Make {
    pub fn of_version(major: u32, minor: u32) -> Self {
        match (major, minor) {
            (2005, 127) => Self::DireWolf,
            (2003, 999) => Self::Bpq,
            _ => Self::Other,
        }
    }

    /// The number and the rest of `Port3 second soundcard mono`, or of BPQ's `2 with UHF`.
    pub fn read_label(self, entry: &str) -> Option<(u8, &str)> {
        let (number, rest) = entry.trim_start_matches("Port").split_once(' ')?;
        let number = number.parse().ok().filter(|number| *number > 0 && self != Self::Other)?;
        Some((number, rest.strip_prefix("with ").unwrap_or(rest)))
    }

    /// Completes "after a stop, ...".
    pub fn after_a_stop(self) -> &'static str {
        match self {
            Self::DireWolf => {
                "Dire Wolf sends and retries the frames that it holds, usually within 10 s but for \
                 up to 40 s if the other station has gone. It still answers calls and acknowledges \
                 what it receives"
            }
            Self::Bpq => {
                "BPQ sends and retries the frames that it holds: for about 20 s through NET/ROM, \
                 and 30 s or more if the other station has gone. It goes on with a call until its \
                 tries run out, answers calls, and sends its own traffic"
            }
            Self::Other => {
                "the packet node sends and retries the frames that it holds, may go on with a call \
                 until its tries run out, answers calls, and sends its own traffic"
            }
        }
    }
}
