//! The routes that programs use: REST for apps and for the operator, events and metrics.

pub(super) mod app_api;
pub(super) mod backup;
pub(super) mod config;
pub(super) mod discovery;
pub(super) mod dropped;
pub(super) mod events;
pub(super) mod inbox;
pub(super) mod metrics;
pub(super) mod monitoring;
pub(super) mod openapi;
pub(super) mod operator;
pub(super) mod packet_node;
pub(super) mod queue;
pub(super) mod radios;
pub(super) mod tokens;
pub(super) mod topology;
