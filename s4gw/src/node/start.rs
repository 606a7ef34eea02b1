//! Starting a node, in an order that lets a failed start lose nothing of the last run.

use std::{
    sync::{Arc, Mutex},
    thread,
};

use anyhow::Result;
use s4gw_control::{sgsn::Sgsn, sgw::Sgw};
use s4gw_dataplane::Dataplane;
use s4gw_forwarding::{Ingress, Report, TeidSpace};
use s4gw_trace::Protocol;

use super::{
    Handle, Node, Tap,
    audit::Audit,
    driver::{Outlets, Ports},
    iu::Links,
    mailbox::mailbox,
    provisioning::{hear, tell},
    recall::Recalled,
    roles::{Ask, Role, SgsnIo},
    running::Running,
    stps::Stps,
};
use crate::{
    config::Settings,
    gsup,
    monitor::{Meter, Monitor, Recorder, Tracer},
    register::Register,
    resolver::Resolver,
    store::Store,
};

impl Node {
    /// Returns once every socket is open.
    pub(crate) fn start(mut settings: Settings, tap: Option<Tap>) -> Result<Self> {
        let store = Arc::new(Store::open(&settings.state_dir)?);
        let (sgsn_handle, sgsn_mailbox) = mailbox::<Sgsn>()?;
        let (sgw_handle, sgw_mailbox) = mailbox::<Sgw>()?;
        let resolver = Resolver::start(&mut settings, sgsn_handle.clone(), sgw_handle.clone())?;

        let sgsn_address = settings.sgsn.as_ref().map(|config| config.gtpc_address);
        let sgw_address = settings.sgw.as_ref().map(|config| config.gtpc_address);
        let sgsn_teids = settings.sgsn.as_ref().map(|config| config.teids.clone());
        let monitor = Monitor::new(settings.event_backlog, Tracer::new(sgsn_address))?;

        // Both are read before either is written, so that a store which is refused stays as it was.
        let (sgsn, sgw) = thread::scope(|scope| {
            let sgw = scope.spawn(|| settings.sgw.map(|it| Recalled::<Sgw>::read(&store, it)));
            let sgsn = settings.sgsn.map(|it| Recalled::<Sgsn>::read(&store, it));
            (sgsn, sgw.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
        });
        let (sgsn, sgw) = (sgsn.transpose()?, sgw.transpose()?);

        settings.dataplane.restoring = true;
        let table_size = settings.dataplane.table_size;
        let to_sgsn = sgsn_teids.map(|teids| (sgsn_handle.clone(), teids));
        let to_sgw = sgw.is_some().then(|| sgw_handle.clone());
        let dataplane = Arc::new(Dataplane::start(settings.dataplane, reporter(to_sgsn, to_sgw))?);
        let outlets = Outlets { dataplane: dataplane.clone(), monitor: monitor.clone(), tap };
        let mut node = Self {
            recorder: None,
            sgsn: None,
            sgw: None,
            audit: None,
            dataplane: dataplane.clone(),
            resolver,
            table_size,
            monitor: monitor.clone(),
            hlr: None,
            stps: Arc::new(Stps::new(&settings.links)),
            store: store.clone(),
            provisioning: Mutex::new(()),
        };

        // A role that starts empty deletes its journal, so whatever a wrong address fails comes first.
        let sgw_ports = sgw_address.map(|address| Ports::open(address, sgw_mailbox, |_| Ok(())));
        let sgw = sgw.zip(sgw_ports.transpose()?);
        let has_own_register = settings.hlr.is_none();
        let sgsn_ports = sgsn_address.map(|address| {
            Ports::open(address, sgsn_mailbox, |epoll| {
                let links = Links::open(epoll, &settings.links)?;
                store.transact(|tables| tables.set_listed(&settings.subscribers))?;
                let register = node.start_register(settings.hlr, sgsn_handle.clone())?;
                Ok(SgsnIo { links, register, monitor: monitor.clone(), stps: node.stps.clone() })
            })
        });
        let sgsn = sgsn.zip(sgsn_ports.transpose()?);
        let sgw = sgw.map(|(role, ports)| role.resume(&store, ports, &outlets)).transpose()?;
        let sgsn = sgsn.map(|(role, ports)| role.resume(&store, ports, &outlets)).transpose()?;
        dataplane.finish_restore()?;
        node.sgw = sgw.map(|driver| Running::start(driver, sgw_handle)).transpose()?;
        node.sgsn = sgsn.map(|driver| Running::start(driver, sgsn_handle)).transpose()?;

        let audited = node.sgsn().ok().filter(|_| has_own_register).cloned();
        node.audit = audited.map(|sgsn| Audit::start(store, sgsn)).transpose()?;
        let sgsn = node.sgsn().map(|it| Meter::new((Sgsn::NAME, it), Sgsn::metered, &dataplane));
        let sgw = node.sgw().map(|it| Meter::new((Sgw::NAME, it), Sgw::metered, &dataplane));
        let meters = sgsn.into_iter().chain(sgw).collect();
        node.recorder = Some(Recorder::start(monitor, settings.usage, meters)?);
        Ok(node)
    }

    /// Starts the client of `hlr`, or else the embedded register.
    fn start_register(&mut self, hlr: Option<gsup::Settings>, sgsn: Handle<Sgsn>) -> Result<Ask> {
        let Some(hlr) = hlr else {
            let answer = move |answers| _ = sgsn.post(|sgsn, now| hear(sgsn, now, answers));
            let register = Register::start(self.store.clone(), answer)?;
            return Ok(Box::new(move |request| register.ask(request)));
        };
        let monitor = self.monitor.clone();
        let tap = move |from, to, packet: &[u8]| {
            monitor.tracer.see(Sgsn::NAME, Protocol::Gsup, (from, to), packet);
        };
        let answer = move |messages| tell(&sgsn, messages).is_ok();
        let client = gsup::Client::start(hlr, Some(Arc::new(tap)), answer)?;
        self.hlr = Some(client.monitor());
        Ok(Box::new(move |request| client.ask(request)))
    }
}

/// Passes the dataplane's reports on. A lost one is made again when the buffer has aged.
fn reporter(sgsn: Option<(Handle<Sgsn>, TeidSpace)>, sgw: Option<Handle<Sgw>>) -> impl Fn(Report) {
    // An SGSN that is woken for nothing would take a core from the notification.
    let may_be_own = |report, teids: &TeidSpace| match report {
        Report::Buffered(Ingress::Teid(teid)) => teids.contains(teid),
        Report::Buffered(_) => false,
        Report::ErrorIndication(_) => true,
    };
    move |report| {
        if let Some(sgw) = &sgw {
            sgw.post(move |sgw, now| sgw.handle_report(now, report));
        }
        if let Some((sgsn, _)) = sgsn.as_ref().filter(|(_, teids)| may_be_own(report, teids)) {
            sgsn.post(move |sgsn, now| sgsn.handle_report(now, report));
        }
    }
}
