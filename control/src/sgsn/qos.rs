//! Between the QoS of an EPS bearer, of a PDP context and of a RAB (TS 23.401 annex E; TS 23.107).

use std::time::Duration;

use s4gw_wire::{
    BitRate, BitRates,
    gtpv1::QosProfile,
    gtpv2::{Arp, BearerQos, FlowQos},
    nas::{self, ErroneousSdus, Ratio, TrafficClass},
    ranap::{self, Guarantee, RabParameters},
};

use super::{Node, hlr::SubscribedQos, subscriber::Subscriber};

const MAX_SDU_OCTETS: u16 = 1500;
/// A conversational context with a shorter transfer delay is QCI 3, not 2.
const QCI_2_DELAY: Duration = Duration::from_millis(150);
/// The fastest bearer of release 99, which every RNC has.
const R99_RATE: BitRate = BitRate::from_kbps(384);

/// The most that a phone from before release 7 can be told (TS 25.413 9.2.3.54).
pub(super) const RELEASE_6_RATES: BitRates =
    BitRates { uplink: BitRate::from_kbps(16_000), downlink: BitRate::from_kbps(16_000) };

/// All that decides the QoS of one context.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Qos {
    pub(super) bearer: BearerQos,
    pub(super) ambr: BitRates,
    /// The most that the phone asked for and the radio is asked for.
    pub(super) ceiling: BitRates,
}

/// A row of table E.3, with the delay and loss of its QCI (TS 23.203 table 6.1.7) as near as
/// TS 23.107 table 4 allows.
struct Class {
    traffic_class: TrafficClass,
    handling_priority: Option<u8>,
    delay_ms: Option<u16>,
    /// The SDU error ratio is ten to the minus this.
    loss_exponent: u8,
}

impl Class {
    fn of(qci: u8) -> Self {
        use TrafficClass::{Background, Conversational, Interactive, Streaming};
        let (traffic_class, handling_priority, delay_ms, loss_exponent) = match qci {
            1 => (Conversational, None, Some(100), 2),
            2 => (Conversational, None, Some(150), 3),
            3 => (Conversational, None, Some(80), 3),
            4 => (Streaming, None, Some(300), 5),
            5 | 6 => (Interactive, Some(1), None, 4),
            7 => (Interactive, Some(2), None, 3),
            8 => (Interactive, Some(3), None, 4),
            _ => (Background, None, None, 4),
        };
        Self { traffic_class, handling_priority, delay_ms, loss_exponent }
    }
}

impl Qos {
    pub(super) fn subscribed(
        SubscribedQos { qci, priority, ambr }: SubscribedQos,
        ceiling: BitRates,
    ) -> Self {
        Self { bearer: BearerQos::non_gbr(qci, Arp::new(priority)), ambr, ceiling }
    }

    /// As the gateway has changed it.
    pub(super) fn updated(self, bearer: Option<BearerQos>, ambr: BitRates) -> Self {
        Self { bearer: bearer.unwrap_or(self.bearer), ambr, ..self }
    }

    /// As a GGSN states it. GGSNs echo short profiles, reserved codes and zeros, so what says nothing
    /// stays as it is.
    pub(super) fn restated(self, profile: Option<QosProfile>) -> Self {
        let Some(QosProfile { qos: stated, .. }) = profile else { return self };
        let rate = |rate: Option<BitRate>| rate.filter(|&rate| rate != BitRate::ZERO);
        let stated = nas::Qos {
            max_uplink: rate(stated.max_uplink),
            max_downlink: rate(stated.max_downlink),
            ..stated
        };
        let FlowQos { qci, mbr, gbr } =
            flow_qos(&stated, BearerQos { mbr: self.maximum(), ..self.bearer });
        // Not every QCI survives the way through release 99.
        let is_echo = qci == flow_qos(&self.r99(), self.bearer).qci;
        let qci = if is_echo { self.bearer.qci } else { qci };
        Self { bearer: BearerQos { qci, gbr, ..self.bearer }, ..self }.at(mbr)
    }

    /// What is left of a request for this QoS after a GGSN's response, which may only lower it
    /// (TS 29.060 7.3.2).
    pub(super) fn negotiated(self, profile: Option<QosProfile>) -> Self {
        let stated = self.restated(profile);
        let qci = stated.bearer.qci.max(self.bearer.qci);
        let bearer = BearerQos { qci, gbr: stated.bearer.gbr.min(self.bearer.gbr), ..self.bearer };
        Self { bearer, ..self }.at(stated.ambr.min(self.maximum()))
    }

    /// What a phone asks for, within this subscribed QoS (TS 23.060 9.2.2.1 step 4). A higher QCI is
    /// a lower class.
    pub(super) fn restricting(self, requested: &nas::Qos, current: BearerQos) -> Self {
        let FlowQos { qci, gbr, .. } = flow_qos(requested, current);
        let most = if self.ambr == BitRates::ZERO { self.ceiling } else { self.ambr };
        let bearer = BearerQos { qci: qci.max(self.bearer.qci), gbr, ..self.bearer };
        Self { bearer, ..self }.at(most)
    }

    /// For a second attempt at a RAB: half the bit rates, and at most those of release 99.
    pub(super) fn lowered(self) -> Option<Self> {
        let lower = |rate: BitRate| BitRate::from_kbps(rate.kbps().div_ceil(2)).min(R99_RATE);
        let BitRates { uplink, downlink } = self.maximum();
        let lowered = self.at(BitRates { uplink: lower(uplink), downlink: lower(downlink) });
        (lowered.maximum() != self.maximum()).then_some(lowered)
    }

    /// With these maximum bit rates, whatever its class.
    fn at(self, maximum: BitRates) -> Self {
        Self { bearer: BearerQos { mbr: maximum, ..self.bearer }, ambr: maximum, ..self }
    }

    /// For a GGSN.
    pub(super) fn profile(self) -> QosProfile {
        let qos = self.r99();
        QosProfile { arp: qos.precedence_class, qos }
    }

    pub(super) fn traffic_class(self) -> TrafficClass {
        Class::of(self.bearer.qci).traffic_class
    }

    pub(super) fn is_real_time(self) -> bool {
        Class::of(self.bearer.qci).delay_ms.is_some()
    }

    /// A context at 0 kbit/s gets no RAB (TS 23.060 6.12.1).
    pub(super) fn is_suspended(self) -> bool {
        self.allowed() == BitRates::ZERO
    }

    /// The maximum bit rates, as NAS can say them. Those of a non-GBR bearer are the APN-AMBR.
    pub(super) fn maximum(self) -> BitRates {
        encodable(self.allowed())
    }

    /// The same before they are rounded, which is never to zero.
    fn allowed(self) -> BitRates {
        let allowed = match (self.is_real_time(), self.ambr) {
            (true, _) => self.bearer.mbr,
            (false, BitRates::ZERO) => self.ceiling,
            (false, ambr) => ambr,
        };
        allowed.min(self.ceiling)
    }

    /// Whether only a phone of release 7 or later can take it.
    pub(super) fn exceeds_release_6(self) -> bool {
        self.maximum().min(RELEASE_6_RATES) != self.maximum()
    }

    fn guaranteed(self) -> BitRates {
        if self.is_real_time() {
            encodable(self.bearer.gbr.min(self.maximum()))
        } else {
            BitRates::ZERO
        }
    }

    /// For the phone.
    pub(super) fn r99(self) -> nas::Qos {
        let class = Class::of(self.bearer.qci);
        let (maximum, guaranteed) = (self.maximum(), self.guaranteed());
        let qos = nas::Qos {
            traffic_class: Some(class.traffic_class),
            delivery_order: Some(false),
            erroneous_sdus: Some(ErroneousSdus::NotDelivered),
            max_sdu_size: Some(MAX_SDU_OCTETS),
            max_uplink: Some(maximum.uplink),
            max_downlink: Some(maximum.downlink),
            residual_ber: Some(Ratio::new(1, 5)),
            sdu_error_ratio: Some(Ratio::new(1, class.loss_exponent)),
            // These two are ignored where they do not apply, but may not be "as subscribed".
            transfer_delay: Some(Duration::from_millis(class.delay_ms.unwrap_or(300).into())),
            handling_priority: Some(class.handling_priority.unwrap_or(3)),
            guaranteed_uplink: Some(guaranteed.uplink),
            guaranteed_downlink: Some(guaranteed.downlink),
            signalling: self.bearer.qci == 5,
            speech: self.bearer.qci == 1,
            ..nas::Qos::default()
        };
        // Table E.1, with H = 5 and M = 10.
        qos.with_derived_classes(self.bearer.arp.priority_level.div_ceil(5).clamp(1, 3))
    }

    /// For the RNC.
    pub(super) fn rab(self) -> RabParameters {
        let BearerQos { qci, arp, .. } = self.bearer;
        let class = Class::of(qci);
        let guarantee = Guarantee {
            bit_rate: self.guaranteed(),
            transfer_delay_ms: class.delay_ms.unwrap_or_default(),
            speech: qci == 1,
        };
        let traffic_class = match (class.traffic_class, class.handling_priority) {
            (TrafficClass::Conversational, _) => ranap::TrafficClass::Conversational(guarantee),
            (TrafficClass::Streaming, _) => ranap::TrafficClass::Streaming(guarantee),
            (_, Some(priority)) => {
                ranap::TrafficClass::Interactive { priority, signalling: qci == 5 }
            }
            (_, None) => ranap::TrafficClass::Background,
        };
        let mut parameters = RabParameters::new(traffic_class, self.maximum());
        parameters.sdu.error_ratio =
            Some(ranap::Ratio { mantissa: 1, exponent: class.loss_exponent });
        parameters.arp = Some(ranap::Arp {
            // In RANAP, 15 is no priority at all.
            priority: arp.priority_level.clamp(1, 14),
            may_preempt: arp.may_preempt,
            preemptable: arp.preemptable,
            queuing_allowed: false,
        });
        parameters
    }
}

impl Subscriber {
    /// The most that any context of this phone may have.
    pub(super) fn max_bit_rate(&self, node: &Node) -> BitRates {
        let most = node.config.max_bit_rate;
        if self.predates_release_7 { most.min(RELEASE_6_RATES) } else { most }
    }

    /// The same, given what the phone asked for.
    pub(super) fn ceiling(&self, node: &Node, requested: &nas::Qos) -> BitRates {
        let most = self.max_bit_rate(node);
        most.min(BitRates {
            uplink: requested.max_uplink.unwrap_or(most.uplink),
            downlink: requested.max_downlink.unwrap_or(most.downlink),
        })
    }
}

fn encodable(rates: BitRates) -> BitRates {
    BitRates {
        uplink: nas::Qos::round_down(rates.uplink),
        downlink: nas::Qos::round_down(rates.downlink),
    }
}

/// What a phone asks for, in the gateway's terms. What it leaves open stays as in `current`.
pub(super) fn flow_qos(requested: &nas::Qos, current: BearerQos) -> FlowQos {
    let qci = match (requested.traffic_class, requested.handling_priority) {
        (None, _) => current.qci,
        (Some(TrafficClass::Conversational), _) if requested.speech => 1,
        (Some(TrafficClass::Conversational), _)
            if requested.transfer_delay.is_some_and(|delay| delay < QCI_2_DELAY) =>
        {
            3
        }
        (Some(TrafficClass::Conversational), _) => 2,
        (Some(TrafficClass::Streaming), _) => 4,
        (Some(TrafficClass::Interactive), Some(1)) if requested.signalling => 5,
        (Some(TrafficClass::Interactive), Some(1)) => 6,
        (Some(TrafficClass::Interactive), Some(2)) => 7,
        (Some(TrafficClass::Interactive), _) => 8,
        (Some(TrafficClass::Background), _) => 9,
    };
    let rates = |uplink: Option<BitRate>, downlink: Option<BitRate>, current: BitRates| BitRates {
        uplink: uplink.unwrap_or(current.uplink),
        downlink: downlink.unwrap_or(current.downlink),
    };
    let gbr = match Class::of(qci).delay_ms {
        Some(_) => rates(requested.guaranteed_uplink, requested.guaranteed_downlink, current.gbr),
        None => BitRates::ZERO,
    };
    FlowQos { qci, mbr: rates(requested.max_uplink, requested.max_downlink, current.mbr), gbr }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn kbps(uplink: u64, downlink: u64) -> BitRates {
        BitRates { uplink: BitRate::from_kbps(uplink), downlink: BitRate::from_kbps(downlink) }
    }

    fn qos(qci: u8) -> Qos {
        let bearer = BearerQos { arp: Arp::new(15), qci, mbr: kbps(64, 128), gbr: kbps(32, 256) };
        Qos { bearer, ambr: kbps(1000, 100_000), ceiling: kbps(11_500, 42_000) }
    }

    #[test]
    fn each_qci_maps_to_its_r99_class_and_back() {
        use TrafficClass::*;
        let classes = [
            Conversational,
            Conversational,
            Conversational,
            Streaming,
            Interactive,
            Interactive,
            Interactive,
            Interactive,
            Background,
        ];
        for (qci, class) in (1..).zip(classes) {
            let on_the_wire = nas::Qos::from_octets(&qos(qci).r99().to_octets()).unwrap();
            assert_eq!(on_the_wire.traffic_class, Some(class));
            assert_eq!(flow_qos(&on_the_wire, qos(0).bearer).qci, qci);
        }
    }

    #[test]
    fn a_non_gbr_context_gets_the_ambr_within_the_ceiling_and_what_nas_can_say() {
        assert_eq!(qos(9).maximum(), kbps(960, 42_000));
        assert_eq!(qos(9).rab().max_bit_rate, kbps(960, 42_000));
        assert_eq!(qos(9).rab().arp.unwrap().priority, 14);
    }

    #[test]
    fn a_ggsn_can_lower_a_request_and_an_odd_echo_changes_nothing() {
        let asked = qos(8);
        let answer = |qos: nas::Qos| asked.negotiated(Some(QosProfile { arp: 0, qos })).r99();
        let rates = |kbps| {
            let rate = Some(BitRate::from_kbps(kbps));
            nas::Qos { max_uplink: rate, max_downlink: rate, ..nas::Qos::default() }
        };
        let release_97 = nas::Qos::from_octets(&[0x0b, 0x92, 0x1f]).unwrap();
        let better = nas::Qos { traffic_class: Some(TrafficClass::Streaming), ..rates(256_000) };
        for odd in [asked.r99(), nas::Qos::default(), release_97, rates(0), better] {
            assert_eq!(answer(odd), asked.r99(), "{odd:?}");
        }
        let lower = answer(nas::Qos { traffic_class: Some(TrafficClass::Background), ..rates(64) });
        assert_eq!(lower.traffic_class, Some(TrafficClass::Background));
        assert_eq!(lower.max_downlink, Some(BitRate::from_kbps(64)));
    }

    #[test]
    fn a_gbr_context_is_guaranteed_no_more_than_its_maximum() {
        assert_eq!(qos(4).maximum(), kbps(64, 128));
        assert_eq!(qos(4).rab().traffic_class.guarantee().unwrap().bit_rate, kbps(32, 128));
    }
}
