//! An S4-SGSN and Serving GW with an XDP user plane that buffers.

#![cfg_attr(feature = "fuzz", no_main)]

mod allocator;
mod api;
mod cleanup;
mod config;
mod decode;
mod demo;
#[cfg(any(test, feature = "fuzz"))]
mod fuzz;
mod gsup;
mod logging;
mod monitor;
mod node;
mod register;
mod resolver;
mod run;
mod signals;
mod simulate;
mod store;
mod testbed;

use std::{io, path::PathBuf, process::ExitCode};

use anyhow::Context;
use clap::{CommandFactory, Parser, Subcommand};

#[global_allocator]
static ALLOCATOR: allocator::Allocator = allocator::Allocator;

/// An S4-SGSN and Serving GW that joins 3G radio networks to an Evolved Packet Core.
#[derive(Parser)]
#[command(version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Wake a simulated phone with 1,000 downlink packets, and show what happened
    Demo(demo::Options),
    /// Run the gateway
    Run(run::Options),
    /// Check a configuration file
    Check(run::CheckOptions),
    /// Print a configuration file to start from
    Init,
    /// Detach and remove what a stopped gateway has left forwarding
    Cleanup(cleanup::Options),
    /// Put a backup in the place of a stopped gateway's store
    Restore(store::RestoreOptions),
    /// Manage a running gateway
    Ctl {
        #[command(flatten)]
        command: Box<s4gw_ctl::Command>,
        #[command(flatten)]
        options: s4gw_ctl::Options,
    },
    /// Run a named scenario with simulated phones, against a gateway of its own or any SGSN
    Sim(simulate::Options),
    /// Decode a hex message on each line of standard input into a line of JSON
    Decode(decode::Options),
    /// Write a manual page for each command
    #[command(hide = true)]
    Man { folder: PathBuf },
}

fn main() -> ExitCode {
    allocator::configure();
    let outcome = match Cli::parse().command {
        Command::Demo(options) => demo::run(&options),
        Command::Run(options) => run::run(&options),
        Command::Check(options) => run::check(&options),
        Command::Init => run::init(),
        Command::Cleanup(options) => cleanup::run(&options),
        Command::Restore(options) => store::restore(&options),
        Command::Ctl { command, options } => {
            s4gw_ctl::run(&options, *command, api::validate, Cli::command())
                .map(|()| ExitCode::SUCCESS)
        }
        Command::Sim(options) => simulate::run(&options),
        Command::Decode(options) => decode::run(&options),
        Command::Man { folder } => clap_mangen::generate_to(Cli::command(), &folder)
            .map(|()| ExitCode::SUCCESS)
            .with_context(|| format!("cannot write to {}", folder.display())),
    };
    outcome.unwrap_or_else(|error| {
        if signals::have_stopped_us() {
            eprintln!("s4gw: interrupted");
            return ExitCode::from(130);
        }
        // A reader such as `head` has had enough. This is how a shell reports SIGPIPE.
        if error
            .downcast_ref::<io::Error>()
            .is_some_and(|it| it.kind() == io::ErrorKind::BrokenPipe)
        {
            return ExitCode::from(141);
        }
        eprintln!("s4gw: {error:#}");
        ExitCode::FAILURE
    })
}
