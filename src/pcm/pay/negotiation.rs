//! Settles channel order, emphasis, clock and packet size between the input and the receiver.

use gst::prelude::*;
use gst_rtp::RTPBasePayload;

use super::channels::Channels;
use super::offer_answer::Wanted;
use super::reference_clock;
use super::settings::{Emphasis, Settings};
use crate::base::parameters::Parameters;
use crate::base::pay::limits::Limits;
use crate::base::pay::offer_answer::{Description, FIRST_DYNAMIC_TYPE};
use crate::base::pay::packet_time::{self, PacketTime};
use crate::base::pay::peer::{Agreement, Peer};
use crate::base::pay::session::Request;
use crate::base::refusal::Refusal;
use crate::base::ticks::{duration_of, ticks_in};
use crate::pcm::caps::{self, CHANNEL_ORDER, EMPHASIS};
use crate::pcm::mediaclk::{MEDIACLK, MediaClock, TS_REFCLK};
use crate::pcm::wire::channel_order::Order;
use crate::pcm::wire::emphasis::FIFTY_FIFTEEN;
use crate::pcm::wire::error_codes::LOOK_AHEAD;
use crate::pcm::wire::format::{Encoding, RawFormat};
use crate::pcm::wire::packing::Codec;

const PTIME: &str = "a-ptime";

/// What the raw caps say.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Input {
    pub encoding: Encoding,
    pub format: RawFormat,
    pub rate: u32,
    pub channels: usize,
    layout: Channels,
    emphasis: bool,
}

pub const WARNING_KINDS: usize = 4;

/// How to make packets.
#[derive(Debug)]
pub struct Plan {
    pub codec: Codec,
    pub packet_frames: usize,
    /// Whether to wait for a full packet, or to send what is there.
    pub has_packet_time: bool,
    /// What the user should know: of the MTU, of channels that move, and of the two clocks.
    pub warnings: [Option<String>; WARNING_KINDS],
    /// With `media-clock=direct`, the RTP time at the clock's epoch.
    pub direct_offset: Option<u32>,
    /// The `a=ts-refclk` that was announced.
    pub reference_clock: Option<String>,
    pub settings: Settings,
    /// The `remote-caps` that were followed.
    pub remote: Option<Parameters>,
    description: Description,
}

impl Plan {
    /// The longest that a sample is held back. If the input comes `in_whole_packets`, none waits
    /// for its packet to fill.
    pub fn latency(&self, input: &Input, in_whole_packets: bool) -> gst::ClockTime {
        let filling = if self.has_packet_time && !in_whole_packets {
            self.packet_frames
        } else {
            0
        };
        let concealing = if self.settings.dv_error_codes {
            LOOK_AHEAD
        } else {
            0
        };
        duration_of((filling + concealing) as u64, input.rate)
    }
}

impl Input {
    pub fn of(encoding: Encoding, raw: &gst::StructureRef) -> Result<Self, Refusal> {
        let fields = Parameters::of(raw);
        let format = (encoding.raw_formats().iter().copied())
            .find(|format| fields.text("format") == Some(caps::format_name(*format)))
            .ok_or_else(|| {
                Refusal("The caps have no usable format. Insert audioconvert.".into())
            })?;
        let channels = caps::required_count(&fields, "channels")?;
        Ok(Self {
            encoding,
            format,
            rate: caps::required_count(&fields, "rate")?,
            channels: channels as usize,
            layout: Channels::of(raw, &fields, channels)?,
            emphasis: caps::has_emphasis(&fields),
        })
    }

    pub fn frame_size(&self) -> usize {
        self.format.size() * self.channels
    }

    /// Whether the stream has the rate and the channels of the peer's SDP.
    pub fn check_remote(&self, remote: Option<&Parameters>) -> Result<(), Refusal> {
        remote.map_or(Ok(()), |remote| {
            Wanted::of(self.encoding, remote)?.check(self.rate, self.channels)
        })
    }

    pub fn agree(
        &self,
        settings: &Settings,
        request: Request,
    ) -> Result<(Plan, Agreement), Refusal> {
        self.check_remote(request.remote.as_ref())?;
        let (receiver, plan) =
            Peer::find(request.pay, self.encoding.name(), self.rate, |receiver| {
                self.check_channels(receiver)?;
                self.check_static_type(&receiver.parameters)?;
                self.plan(settings, &request, &receiver.parameters)
            })?;
        let agreement = Agreement {
            receiver,
            remote: request.remote,
            description: plan.description.clone(),
            timestamp_base: plan.direct_offset,
        };
        Ok((plan, agreement))
    }

    /// `receiver` is the downstream caps.
    fn plan(
        &self,
        settings: &Settings,
        request: &Request,
        receiver: &Parameters,
    ) -> Result<Plan, Refusal> {
        let (pay, limits, remote) = (request.pay, &request.limits, request.remote.as_ref());
        let fitting = self.encoding.samples_in(limits.room()) / self.channels;
        if fitting == 0 {
            return Err(Refusal(format!(
                "One frame with channels={} does not fit the MTU. \
                 Raise mtu to {} or send fewer channels.",
                self.channels,
                self.mtu_for(1, limits)
            )));
        }
        let is_direct = settings.media_clock == MediaClock::Direct;
        let orders = remote.map_or(Ok(Vec::new()), |remote| {
            Wanted::of(self.encoding, remote).map(|wanted| wanted.orders(request.stated.as_ref()))
        })?;
        let (arrangement, moves) = self.layout.arrange(settings, receiver, &orders)?;
        let emphasis = self.has_emphasis(settings, receiver)?;
        let direct_offset = is_direct
            .then(|| reference_clock::direct_offset(pay, receiver))
            .transpose()?;

        let mut time =
            PacketTime::read(limits, receiver, remote, |time| ticks_in(time, self.rate))?;
        time.wanted = caps::count(receiver, "a-framecount")?
            .or_else(|| caps::count(remote?, "a-framecount").ok()?)
            .map(|frames| frames as usize)
            .or(time.wanted);
        if is_direct && !time.is_asked_for() {
            let most = time.max.unwrap_or(fitting).min(fitting);
            time.wanted = Some(aes67_packet_frames(self.rate, most));
        }
        let wanted = time.frames(fitting);
        let packet_frames = wanted
            .filter(|frames| *frames <= fitting)
            .unwrap_or(time.round_to_multiple(fitting));

        let reference_clock = reference_clock::describe(pay, settings);
        let texts = [
            // SDP may omit a count of one, but ST 2110-30 receivers ask for it.
            ("encoding-params", Some(self.channels.to_string())),
            (EMPHASIS, emphasis.then(|| FIFTY_FIFTEEN.to_owned())),
            (CHANNEL_ORDER, arrangement.name),
            (
                PTIME,
                wanted.map(|_| packet_time::sdp_text(packet_frames, self.rate)),
            ),
            (TS_REFCLK, reference_clock.clone()),
            (
                MEDIACLK,
                direct_offset.map(|offset| format!("direct={offset}")),
            ),
        ];

        let too_long = wanted.filter(|frames| *frames > fitting).map(|frames| {
            let mtu = self.mtu_for(frames, limits);
            format!(
                "The packet time needs mtu={mtu}. Sending {packet_frames} frames a packet instead."
            )
        });
        let false_clock = (receiver.text(TS_REFCLK))
            .or(reference_clock.as_deref())
            .filter(|_| is_direct)
            .and_then(|announced| reference_clock::false_promise(pay, announced));
        let false_media_clock = reference_clock::false_media_clock(pay, settings, receiver);
        Ok(Plan {
            codec: Codec::new(self.encoding, self.format, arrangement.raw_channels),
            packet_frames,
            has_packet_time: wanted.is_some(),
            warnings: [too_long, moves, false_clock, false_media_clock],
            direct_offset,
            reference_clock,
            settings: settings.clone(),
            remote: remote.cloned(),
            description: self.description(texts),
        })
    }

    fn description(&self, texts: [(&'static str, Option<String>); 6]) -> Description {
        let known = (self.encoding.static_types().iter())
            .find(|known| (known.rate, known.channels as usize) == (self.rate, self.channels));
        let stated = texts
            .into_iter()
            .filter_map(|(key, text)| Some((key, text?)));
        Description {
            media: "audio",
            encoding_name: self.encoding.name(),
            clock_rate: self.rate,
            static_type: known.map(|known| known.number),
            default_type: FIRST_DYNAMIC_TYPE,
            fields: stated.collect(),
        }
    }

    fn mtu_for(&self, frames: usize, limits: &Limits) -> usize {
        let bits = frames
            .saturating_mul(self.channels)
            .saturating_mul(self.encoding.wire_bits());
        limits.overhead + bits.div_ceil(8)
    }

    fn check_channels(&self, receiver: &Peer) -> Result<(), Refusal> {
        for key in ["encoding-params", "channels"] {
            if let Some(wanted) = caps::count(&receiver.parameters, key)?
                && wanted as usize != self.channels
            {
                return Err(Refusal(format!(
                    "Downstream wants {key}={wanted}, but the input has {} channels. \
                     Insert audioconvert or correct the caps.",
                    self.channels
                )));
            }
        }
        Ok(())
    }

    fn check_static_type(&self, receiver: &Parameters) -> Result<(), Refusal> {
        match caps::static_type(self.encoding, receiver) {
            Some(known) if (known.rate, known.channels as usize) != (self.rate, self.channels) => {
                Err(Refusal(format!(
                    "payload={} stands for rate={} and channels={}, but the input has {} and {}. \
                     Convert the input, or use a payload type from 96.",
                    known.number, known.rate, known.channels, self.rate, self.channels
                )))
            }
            _ => Ok(()),
        }
    }

    fn has_emphasis(&self, settings: &Settings, receiver: &Parameters) -> Result<bool, Refusal> {
        match settings.emphasis {
            Emphasis::None if caps::has_emphasis(receiver) => Err(Refusal(
                "Downstream wants emphasis=50-15, but the property says none. Change one of them."
                    .into(),
            )),
            Emphasis::None => Ok(false),
            Emphasis::Auto => Ok(self.emphasis),
            Emphasis::FiftyFifteen => Ok(true),
        }
    }
}

/// Our offer or answer, which describes the stream that we will send.
pub fn describe(
    encoding: Encoding,
    settings: &Settings,
    request: &Request,
) -> Result<Description, Refusal> {
    let (order, remote) = (settings.channel_order.as_deref(), request.remote.as_ref());
    let wanted = narrowed(caps::raw_template(encoding), encoding, order, remote)?;
    let expected = request.expected_input(&wanted);
    let mut raw = (expected.structure(0).map(ToOwned::to_owned)).ok_or_else(|| {
        Refusal(format!(
            "The input cannot be {wanted}. Insert audioconvert and audioresample."
        ))
    })?;
    raw.fixate_field_nearest_int("rate", 48000);
    raw.fixate_field_nearest_int("channels", 2);
    raw.fixate();
    let input = Input::of(encoding, &raw)?;
    let plan = |request| input.plan(settings, request, &Parameters::default());
    let mut description = plan(request)?.description;
    // RFC 3264, section 6.1: each side states the packet time that it wants to receive. An AES67
    // receiver needs to know the one that is sent.
    if settings.media_clock != MediaClock::Direct {
        let mut offer = request.clone();
        offer.remote = None;
        let own = plan(&offer)?.description.fields.into_iter();
        description.fields.retain(|(name, _)| *name != PTIME);
        (description.fields).extend(own.filter(|(name, _)| *name == PTIME));
    }
    Ok(description)
}

/// The part of `raw` that suits the peer's SDP, best first. A named `order` is only preferred, so
/// that input that contradicts it gets an error that says so.
fn narrowed(
    mut raw: gst::Structure,
    encoding: Encoding,
    order: Option<&str>,
    remote: Option<&Parameters>,
) -> Result<gst::Caps, Refusal> {
    let wanted = remote
        .map(|remote| Wanted::of(encoding, remote))
        .transpose()?;
    if let Some(wanted) = &wanted {
        raw.set_if_some("rate", wanted.rate.map(u32::cast_signed));
        raw.set("channels", wanted.channels.cast_signed());
    }
    let order = order
        .or(wanted.and_then(|wanted| wanted.order))
        .map(Order::parse);
    let mut all = gst::Caps::new_empty();
    if let Some(channels) = order.and_then(Order::channels) {
        let mut named = gst::Structure::builder("audio/x-raw")
            .field("channels", channels as i32)
            .build();
        if let Some(Order::Speakers(speakers)) = order {
            named.set("channel-mask", gst::Bitmask::new(caps::mask_of(speakers)));
        }
        all.make_mut().extend(raw.intersect(&named));
    }
    all.merge_structure(raw);
    Ok(all)
}

/// The raw caps that suit the downstream caps and the peer's SDP, best first.
pub fn input_caps(
    pay: &RTPBasePayload,
    encoding: Encoding,
    own_order: Option<&str>,
    remote: Option<&Parameters>,
) -> gst::Caps {
    let mut all = gst::Caps::new_empty();
    for receiver in Peer::all(pay, encoding.name()) {
        let mut raw = caps::raw_template(encoding);
        for (theirs, ours) in [("clock-rate", "rate"), ("channels", "channels")] {
            let counts = caps::any_count().to_value();
            if let Some(wanted) = receiver
                .field(theirs)
                .filter(|wanted| wanted.intersect(&counts).is_some())
            {
                raw.set_value(ours, wanted.clone());
            }
        }
        if let Ok(Some(channels)) = caps::rtp_channels(&receiver.parameters) {
            raw.set("channels", channels.cast_signed());
        }

        if let Some(known) = caps::static_type(encoding, &receiver.parameters) {
            raw.set("rate", known.rate.cast_signed());
            raw.set("channels", known.channels.cast_signed());
        }
        let order = receiver.parameters.text(CHANNEL_ORDER).or(own_order);
        if let Ok(caps) = narrowed(raw, encoding, order, remote) {
            all.merge(caps);
        }
    }
    all
}

/// The frames in an AES67 packet: of the packet times 1 ms, 333 µs, 250 µs and 125 µs, the longest
/// that has at `most` frames, or else the shortest. At 44.1 kHz and its multiples, AES67 keeps the
/// frame counts of 48 kHz.
fn aes67_packet_frames(rate: u32, most: usize) -> usize {
    let nominal_rate = match rate as usize {
        rate if rate % 44_100 == 0 => rate / 44_100 * 48_000,
        rate => rate,
    };
    let counts = [1000, 3000, 4000, 8000].map(|packet_rate| (nominal_rate / packet_rate).max(1));
    (counts.into_iter().find(|frames| *frames <= most)).unwrap_or(counts[3])
}
