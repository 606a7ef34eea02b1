//! The procedures of the S4-SGSN and the Serving GW, without sockets or a clock.
//!
//! Each role is a state machine that its owner drives in this order:
//!
//! 1. Give it an input with a `handle_*` method, together with the time.
//! 2. Let it `save` what has changed, if its [`record`]s are kept.
//! 3. Take [`Action`]s from `poll_action` until there are none, and carry them out in order.
//! 4. Call `handle_timeout` when the time that `poll_timeout` gives has come.

#![warn(clippy::expect_used, clippy::indexing_slicing, clippy::panic, clippy::unwrap_used)]

mod action;
mod chunks;
mod counters;
mod env;
mod event;
mod id_table;
mod inspect;
mod recent;
mod timers;

pub mod gtpc;
pub mod iu;
pub mod record;
pub mod sgsn;
pub mod sgw;

pub use action::{Action, LinkId};
pub use counters::{Counter, Counters};
pub use env::Seed;
pub use event::{Cause, Event, Failure, Party, PmmState, Procedure};
pub use inspect::{Ingresses, Marks, Metered, Page, Peer, PeerKind, PeerState};
