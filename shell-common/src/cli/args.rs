//! The command line.

use std::error::Error;
use std::path::PathBuf;

use clap::{Args, Parser, Subcommand};
use dapps_core::{AppName, Bytes, Callsign, MessageId, NameError, Submission};

use crate::settings::parse_seconds;

const COMMON: &str = "Common options";

/// Store-and-forward messaging for amateur packet radio.
#[derive(Parser)]
#[command(
    name = "dapps",
    version,
    after_help = "\
Examples:
  dapps demo
  dapps run --callsign N0AAA-7 --agw localhost:8000 --neighbour N0BBB-7
  dapps send chat@N0BBB-7 'Road open' --ttl 1h --wait
  dapps recv chat"
)]
pub(super) struct Cli {
    #[command(subcommand)]
    pub command: Command,
    /// The node's data directory [default: the user's own, or the dapps service's]
    #[arg(long, global = true, value_name = "DIR", help_heading = COMMON)]
    pub data_dir: Option<String>,
    /// A TOML file of settings
    #[arg(long, global = true, value_name = "FILE", help_heading = COMMON)]
    pub config: Option<PathBuf>,
    /// Print JSON, for scripts
    #[arg(long, global = true, help_heading = COMMON)]
    pub json: bool,
}

#[derive(Subcommand)]
pub(super) enum Command {
    /// Pass mail between three stations on this machine, with no radio
    Demo {
        /// Exit at the end, with 0 only if everything arrived
        #[arg(long)]
        once: bool,
    },
    /// Run a node
    #[command(after_help = "Examples:\n  dapps run --callsign N0AAA-7\n  \
        dapps run --callsign N0AAA-7 --agw localhost:8000 --neighbour N0BBB-7\n  \
        dapps run --callsign N0AAA-7 --radio vhf=agw:localhost:8000 \
        --radio hf=agw:localhost:8010,baud=300 --neighbour N0BBB-7@hf\n  \
        dapps run --config dapps.toml")]
    Run(NodeArgs),
    /// Send a message
    #[command(after_help = "Examples:\n  dapps send chat@N0BBB-7 'Road open' --ttl 1h\n  \
        dapps send files@N0BBB-7 --file map.png --wait")]
    Send(SendArgs),
    /// Print an app's mail as it arrives, and acknowledge it
    #[command(after_help = "Examples:\n  dapps recv chat\n  \
        dapps recv files --once > map.png")]
    Recv {
        /// The app, such as chat
        app: AppName,
        /// Exit after one message
        #[arg(long)]
        once: bool,
    },
    /// Show how the node is, and why mail waits
    #[command(after_help = "Examples:\n  dapps status\n  \
        dapps status --route N0CCC-7")]
    Status {
        /// Explain instead which way mail for this station would go, and why
        #[arg(long, value_name = "CALL")]
        route: Option<Callsign>,
    },
    /// List waiting mail with why it waits, and read, retry or drop it
    #[command(after_help = "Examples:\n  dapps queue --filter N0BBB\n  \
        dapps queue show 3f2a91c\n  \
        dapps queue retry\n  \
        dapps queue drop 3f2a91c")]
    Queue(QueueArgs),
    /// Add, list and remove neighbours, without a restart
    #[command(after_help = "Examples:\n  dapps neighbour add N0BBB-7@2\n  \
        dapps neighbour add N0BBB-7@hf via N0DIG\n  \
        dapps neighbour add N0CCC-7@udp:pi.example:1880\n  \
        dapps neighbour add N0DDD-7 --via N0HIL --step 'C N0DDD|Connected' --step 'DAPPS|DAPPSv1>'\n  \
        dapps neighbour remove N0BBB-7")]
    #[command(subcommand, alias = "neighbor")]
    Neighbour(NeighbourCommand),
    /// Stop, resume and account for transmission
    #[command(after_help = "Examples:\n  dapps tx stop\n  \
        dapps tx log --limit 20")]
    #[command(subcommand)]
    Tx(TxCommand),
    /// Manage the tokens that let apps in
    #[command(after_help = "Example:\n  dapps token add chat --label 'shack laptop'")]
    #[command(subcommand)]
    Token(TokenCommand),
    /// Print a link that logs a browser in to the dashboard, once
    Dashboard,
    /// Remove the dashboard's password, and print a link to log in with
    ResetAdminPassword,
    /// Look at settings without starting a node
    #[command(after_help = "Examples:\n  dapps config check --config dapps.toml\n  \
        dapps config show --callsign N0AAA-7")]
    #[command(subcommand)]
    Config(ConfigCommand),
    /// Save the running node's mail, tokens and saved settings in one file
    #[command(after_help = "Example:\n  dapps backup /media/stick/dapps.redb")]
    Backup {
        /// Where to put it
        file: PathBuf,
    },
    /// Put a backup in place of a stopped node's store
    #[command(after_help = "Example:\n  dapps restore /media/stick/dapps.redb")]
    Restore {
        /// The backup
        file: PathBuf,
    },
    /// Print a script that completes these commands in a shell
    #[command(
        after_help = "Example:\n  dapps completions bash > ~/.local/share/bash-completion/completions/dapps"
    )]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Turn a captured radio session into plain text
    #[command(
        after_help = "Example:\n  socat -u TCP:localhost:8001 CREATE:heard.kiss\n  dapps decode heard.kiss"
    )]
    Decode {
        /// Captures of a KISS port, of an AGW connection, or of bare bytes [default: standard input]
        files: Vec<PathBuf>,
    },
}

#[derive(Args)]
pub(super) struct NodeArgs {
    /// This station, such as N0AAA-7
    #[arg(long, value_name = "CALL")]
    pub callsign: Option<String>,
    /// Where to serve REST, WebSocket and the dashboard [default: 127.0.0.1:5000]
    #[arg(long, value_name = "ADDR")]
    pub http: Option<String>,
    /// Where to serve MQTT [default: 127.0.0.1:1883]
    #[arg(long, value_name = "ADDR")]
    pub mqtt: Option<String>,
    /// The packet node's AGW port [default: no packet node]
    #[arg(long, value_name = "HOST:PORT")]
    pub agw: Option<String>,
    /// The packet node's RHPv2 port, in place of --agw
    #[arg(long, value_name = "HOST:PORT", conflicts_with = "agw")]
    pub rhp: Option<String>,
    /// A named radio, such as vhf=agw:localhost:8000,baud=1200; KIND is agw or rhp
    #[arg(long, value_name = "NAME=KIND:ADDRESS[,KEY=VALUE]")]
    pub radio: Vec<String>,
    /// Where to listen for UDP neighbours [default: off]
    #[arg(long, value_name = "ADDR")]
    pub udp: Option<String>,
    /// A station reached directly: CALL, CALL@PORT, CALL@RADIO[:PORT], each with an
    /// optional ' via DIGI[,DIGI]', or CALL@udp:HOST:PORT[,noack]
    #[arg(long, alias = "neighbor", value_name = "NEIGHBOUR", verbatim_doc_comment)]
    #[allow(rustdoc::broken_intra_doc_links, reason = "this is help text")]
    pub neighbour: Vec<String>,
    /// Send mail for DEST, which may be *, through a neighbour
    #[arg(long, value_name = "DEST=NEIGHBOUR")]
    pub route: Vec<String>,
    /// Any other setting; `dapps config show --callsign CALL` lists them
    #[arg(long, value_name = "KEY=VALUE", value_parser = pair)]
    pub set: Vec<(String, String)>,
}

#[derive(Args)]
pub(super) struct SendArgs {
    /// Where to, such as chat@N0BBB-7
    #[arg(value_name = "APP@CALL", value_parser = address)]
    pub to: (AppName, Callsign),
    /// The message [default: standard input]
    pub text: Option<String>,
    /// Send this file's bytes
    #[arg(long, conflicts_with = "text")]
    pub file: Option<PathBuf>,
    /// Drop it if it has not arrived in this time, such as 90s, 1h or 7d [default: never]
    #[arg(long, value_name = "TIME", value_parser = send_option("--ttl"))]
    pub ttl: Option<String>,
    /// Deliver it in order with the other messages of this stream
    #[arg(long, value_name = "ID", value_parser = send_option("--stream"))]
    pub stream: Option<String>,
    /// Have the destination give up on earlier messages of the stream after this long [default: never]
    #[arg(long, value_name = "TIME", value_parser = send_option("--gap-timeout"))]
    pub gap_timeout: Option<String>,
    /// Ask for a receipt, and follow the message until it comes
    #[arg(long)]
    pub wait: bool,
    /// Stop waiting after this long without progress
    #[arg(long, value_name = "TIME", value_parser = seconds, default_value = "5m", requires = "wait")]
    pub timeout: u64,
}

#[derive(Args)]
pub(super) struct QueueArgs {
    #[command(subcommand)]
    pub command: Option<QueueCommand>,
    /// Only mail with this id, or with this in its address or source
    #[arg(long, global = true, value_name = "TEXT")]
    pub filter: Option<String>,
    /// How many of the newest to list from each queue
    #[arg(long, global = true, default_value_t = 50, value_parser = clap::value_parser!(u32).range(1..=1000))]
    pub limit: u32,
}

#[derive(Subcommand)]
pub(super) enum QueueCommand {
    /// Print the start of a message
    Show(Which),
    /// Try a message now, or all waiting mail
    Retry {
        /// The message's id
        id: Option<MessageId>,
        /// Its key, if several messages have that id
        #[arg(long, requires = "id")]
        key: Option<u64>,
    },
    /// Drop a message
    Drop(Which),
    /// List what was dropped, and why
    Dropped,
}

#[derive(Args)]
pub(super) struct Which {
    /// The message's id
    pub id: MessageId,
    /// Its key, if several messages have that id
    #[arg(long)]
    pub key: Option<u64>,
}

#[derive(Subcommand)]
pub(super) enum NeighbourCommand {
    /// Add a neighbour, change it, or give it a path on another radio
    Add(Box<NeighbourArgs>),
    /// List the neighbours, and how each is doing
    List,
    /// Remove a neighbour and the route hints through it, or one of its paths
    Remove {
        /// CALL, or one path, such as CALL@hf or CALL@udp
        #[arg(required = true)]
        neighbour: Vec<String>,
    },
}

#[derive(Args)]
pub(super) struct NeighbourArgs {
    /// CALL, CALL@PORT or CALL@RADIO:PORT, then any digipeaters as in via N0DIG,N0DIG-2; or
    /// CALL@udp:HOST:PORT, with ,noack if it never acknowledges
    #[arg(required = true)]
    pub neighbour: Vec<String>,
    /// Keep all of its other paths
    #[arg(long)]
    pub also: bool,
    /// Call it from this SSID, in place of the station's own
    #[arg(long, value_name = "SSID", value_parser = clap::value_parser!(u8).range(0..=15))]
    pub source_ssid: Option<u8>,
    /// The station to call first; it needs a script
    #[arg(long, value_name = "CALL")]
    pub via: Option<Callsign>,
    /// One step of the connect script; the last expects DAPPSv1>
    #[arg(long, value_name = "SEND|EXPECT[|SECONDS]")]
    pub step: Vec<String>,
    /// A file that holds the connect script, one step a line
    #[arg(long, value_name = "FILE", conflicts_with = "step")]
    pub script: Option<PathBuf>,
    /// Whether to compress for it, in place of the setting compression_enabled
    #[arg(long, value_name = "BOOL")]
    pub compression: Option<bool>,
    /// Whether to use the compact encoding with it, in place of the setting compact
    #[arg(long, value_name = "BOOL")]
    pub compact: Option<bool>,
    /// How long an idle session stays open, in place of the setting session_tail_seconds
    #[arg(long, value_name = "TIME")]
    pub tail: Option<String>,
}

#[derive(Subcommand)]
pub(super) enum TxCommand {
    /// Stop transmitting, at once and across restarts
    Stop,
    /// Lift your own stop
    Resume,
    /// Show both switches
    Status,
    /// Show what was transmitted and why, and each change of the switches
    Log {
        /// How many of the newest rows
        #[arg(long, default_value_t = 50, value_parser = clap::value_parser!(u32).range(1..))]
        limit: u32,
    },
    /// Say what a kill-switch document would do to a station
    Check {
        /// The JSON document
        file: PathBuf,
        /// The station
        #[arg(long, value_name = "CALL")]
        callsign: Callsign,
    },
}

#[derive(Subcommand)]
pub(super) enum TokenCommand {
    /// Give an app one more token, and print it
    Add {
        /// The app
        app: AppName,
        /// A note to tell it from the app's other tokens
        #[arg(long, default_value = "", hide_default_value = true)]
        label: String,
    },
    /// List the tokens, without their secrets
    List,
    /// Withdraw an app's tokens, and end the connections that use them
    Revoke {
        /// The app
        app: AppName,
        /// Only the token with this number in the list
        #[arg(long)]
        id: Option<u64>,
    },
}

#[derive(Subcommand)]
pub(super) enum ConfigCommand {
    /// Print the settings that `run` would use, and where each comes from
    Show(NodeArgs),
    /// Say whether `run` would accept the settings
    Check(NodeArgs),
}

fn pair(text: &str) -> Result<(String, String), &'static str> {
    let (key, value) = text.split_once('=').ok_or("write it as KEY=VALUE")?;
    Ok((key.into(), value.into()))
}

fn address(text: &str) -> Result<(AppName, Callsign), String> {
    let (app, call) = text.rsplit_once('@').ok_or("write it as APP@CALL, such as chat@N0BBB-7")?;
    let parse = || Ok((app.parse()?, call.parse()?));
    parse().map_err(|error: NameError| error.to_string())
}

/// Tries the value on a blank message, so that it is judged as the node will judge it.
fn send_option(
    flag: &'static str,
) -> impl Fn(&str) -> Result<String, Box<dyn Error + Send + Sync>> + Clone {
    move |text| {
        let mut blank = Submission::new("app".parse()?, "N0CALL".parse()?, Bytes::new());
        for option in Submission::OPTIONS.iter().filter(|option| option.flag == flag) {
            option.set(&mut blank, "the value", text)?;
        }
        Ok(text.into())
    }
}

fn seconds(text: &str) -> Result<u64, String> {
    parse_seconds(text, 1..=i32::MAX as u64)
}
