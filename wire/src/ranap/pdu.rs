//! The envelope of a message, and what clause 10 asks of its receiver.

use super::{
    Cause, Criticality, CriticalityDiagnostics, ErrorIndication, InitialUeMessage, Message,
    container::Notes,
    ie::NAS_PDU,
    per::{Fault, Reader, Result, Writer, enumerated},
};

enumerated! {
    /// The part that a message plays in its procedure (9.2.1.1).
    PduKind {
        Initiating,
        Successful,
        Unsuccessful,
        /// One of several answers, as in RAB Assignment.
        Outcome,
    }
}

/// What every message starts with.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Header {
    pub kind: PduKind,
    pub procedure: u8,
    pub criticality: Criticality,
}

impl Header {
    fn read(r: &mut Reader) -> Result<Self> {
        r.root()?;
        let kind = PduKind::read(r)?;
        Ok(Self { kind, procedure: r.int(0..=255)?, criticality: Criticality::read(r)? })
    }
}

/// Why a message must not be acted on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// 10.2.
    #[error("the encoding is broken")]
    TransferSyntax,
    /// 10.3.4.2 and 10.3.5.
    #[error("an IE of criticality \"reject\" is missing or not comprehended")]
    Rejected,
    /// 10.3.6.
    #[error("IEs are repeated or out of order")]
    FalselyConstructed,
    /// Its criticality lets the procedure go on, but there is nothing to go on with (10.4).
    #[error("IE {0} is missing or not comprehended")]
    Missing(u16),
}

impl Error {
    /// The cause with which to report it.
    pub fn cause(self) -> Cause {
        match self {
            Self::TransferSyntax => Cause::TRANSFER_SYNTAX_ERROR,
            Self::Rejected => Cause::ABSTRACT_SYNTAX_ERROR_REJECT,
            Self::FalselyConstructed => Cause::FALSELY_CONSTRUCTED_MESSAGE,
            Self::Missing(_) => Cause::SEMANTIC_ERROR,
        }
    }
}

/// A received message, and what its sender must be told about it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Received {
    pub message: std::result::Result<Message, Error>,
    /// The Error Indication that clause 10 calls for. If the procedure has an answer of its own,
    /// the cause and the diagnostics go into that instead.
    pub report: Option<ErrorIndication>,
}

impl Received {
    pub fn decode(octets: &[u8]) -> Self {
        let mut notes = Notes::default();
        let (header, message) = read(octets, &mut notes);
        let notified = Some(Cause::ABSTRACT_SYNTAX_ERROR_IGNORE_AND_NOTIFY);
        let cause = match (&message, header) {
            // 10.5: an error in an Error Indication is never reported.
            (_, Some(header)) if header.procedure == ErrorIndication::HEADER.procedure => None,
            (Ok(Message::Other(header)), _) => match header.criticality {
                Criticality::Reject => Some(Cause::ABSTRACT_SYNTAX_ERROR_REJECT),
                Criticality::Notify => notified,
                Criticality::Ignore => None,
            },
            (Ok(_), _) => notified.filter(|_| !notes.diagnostics.is_empty()),
            (Err(error @ Error::TransferSyntax), _) => Some(error.cause()),
            (Err(error), Some(Header { kind: PduKind::Initiating, .. })) => Some(error.cause()),
            // A faulty response ends its procedure, and is a local matter.
            (Err(_), _) => None,
        };
        let report = cause.map(|cause| ErrorIndication {
            cause: Some(cause),
            diagnostics: header
                .map(|header| CriticalityDiagnostics { ies: notes.diagnostics, ..header.into() }),
            ..ErrorIndication::new()
        });
        Self { message, report }
    }
}

impl Message {
    /// Decodes a message. A node that answers faults uses [`Received::decode`].
    pub fn decode(octets: &[u8]) -> std::result::Result<Self, Error> {
        read(octets, &mut Notes::default()).1
    }

    /// The octets of the message. An empty list is left out, and a long one is cut to its limit.
    pub fn encode(&self) -> Vec<u8> {
        let (header, mut w) = (self.header(), Writer::new());
        w.flag(false);
        header.kind.write(&mut w);
        w.int(0..=255, header.procedure);
        w.value(header.criticality, |w| self.write(w));
        w.into_octets()
    }
}

impl InitialUeMessage {
    /// The NAS message in an encoded one. Nothing else in it is checked, so it costs far less than decoding.
    pub fn peek_nas(octets: &[u8]) -> Option<&[u8]> {
        let notes = &mut Notes::default();
        let mut r = Reader::new(octets, notes);
        Header::read(&mut r).ok().filter(|it| it.procedure == Self::HEADER.procedure)?;
        let mut body = Reader::new(r.string().ok()?, notes);
        let ([], _) = body.sequence().ok()?;
        Reader::new(body.find(&NAS_PDU).ok()?, notes).string().ok()
    }
}

/// How a message was encoded, for tools that show it.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outline {
    /// The identifiers of its IEs in order, with those inside the IEs that are known here.
    pub ie_ids: Vec<u16>,
    /// Its Maximum Bit Rate IEs in bit/s, which stop at 16 Mbit/s.
    pub max_bit_rates: Vec<u32>,
}

impl Outline {
    /// As much as can be read of `octets`.
    pub fn of(octets: &[u8]) -> Self {
        let mut notes = Notes { outline: Some(Self::default()), ..Notes::default() };
        let _ = read(octets, &mut notes);
        notes.outline.unwrap_or_default()
    }
}

fn read(octets: &[u8], notes: &mut Notes) -> (Option<Header>, std::result::Result<Message, Error>) {
    let mut r = Reader::new(octets, notes);
    let Ok(header) = Header::read(&mut r) else { return (None, Err(Error::TransferSyntax)) };
    let body = r.string().and_then(|body| Message::read(header, &mut Reader::new(body, notes)));
    let message = match body {
        Err(_) => Err(Error::TransferSyntax),
        Ok(_) if notes.falsely_constructed => Err(Error::FalselyConstructed),
        Ok(_) if notes.rejected => Err(Error::Rejected),
        Ok(message) => message.ok_or(Error::Missing(notes.missing.unwrap_or_default())),
    };
    (Some(header), message)
}
