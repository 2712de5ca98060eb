//! What a payload format adds to the common life cycle to become a depayloader.

use gst::subclass::ElementMetadata;
use gst::{ClockTime, glib};
use gst_rtp::RTPBaseDepayload;

use super::output::Output;
use super::packet::{Packet, ReportedGap};
use crate::base::counters::CounterSet;
use crate::base::parameters::Parameters;
use crate::base::refusal::Refusal;
use crate::rtp::config::Filling;
use crate::rtp::notice::WrongStep;

/// A payload format. The value holds the element's properties and counters, which any thread may
/// use. Methods that get the [`State`](Self::State) run in the streaming thread. They
/// send nothing, and queue what they make in the [`Output`].
pub trait Format: Default + Send + Sync + 'static {
    /// What the format keeps from one packet to the next. It starts anew with each run.
    type State: Default + Send;
    type Counters: CounterSet;
    /// Gaps that are measured by the clock are rounded to frames of this many RTP ticks.
    const FRAME_TICKS: u32 = 1;
    /// The rates that audio is usually sent at, one of which a wrong `clock-rate` should have been.
    /// Video has none.
    const SAMPLE_RATES: &[u32] = &[];
    /// Whether the format may call [`Output::push_in_place`].
    const PUSHES_IN_PLACE: bool = false;

    fn metadata() -> ElementMetadata;
    fn pad_templates() -> Vec<gst::PadTemplate>;
    /// The element's properties, except those that all depayloaders have.
    fn properties() -> Vec<glib::ParamSpec> {
        Vec::new()
    }
    fn category() -> gst::DebugCategory;

    /// The payload types that RFC 3551 gives to this encoding.
    fn static_types() -> Vec<u8> {
        Vec::new()
    }

    /// Sets a property. If the change needs [`negotiate`](Self::negotiate) to run again, this must
    /// mark the source pad for reconfiguration.
    fn set_property(&self, _depay: &RTPBaseDepayload, _name: &str, _value: &glib::Value) {}
    fn property(&self, name: &str) -> glib::Value {
        unreachable!("no property {name}")
    }
    fn counters(&self) -> &Self::Counters;

    fn constructed(&self, _depay: &RTPBaseDepayload) {}

    /// Reads the RTP caps, and returns their clock rate.
    fn set_caps(
        &self,
        state: &mut Self::State,
        output: &mut Output,
        fields: &Parameters,
    ) -> Result<u32, Refusal>;

    /// Pushes what must still go out under the present output caps.
    fn before_negotiation(&self, _state: &mut Self::State, _output: &mut Output) {}

    /// Chooses the output caps: after new RTP caps, and whenever downstream has changed. A format
    /// that must see what it has queued take effect sets [`Output::negotiate_again`].
    fn negotiate(&self, _state: &mut Self::State, _output: &mut Output) -> Result<(), Refusal> {
        Ok(())
    }

    /// Whether `payload` is a flawless one of this format. It helps to tell the stream's first
    /// packet from comfort noise.
    fn is_well_formed(state: &Self::State, payload: &[u8]) -> bool;

    /// The ticks of media in `payload`, or `None` if it has no media. A picture has no length.
    fn length(_state: &Self::State, _payload: &[u8]) -> Option<u32> {
        Some(0)
    }

    /// The channels of the audio that the caps describe, or 0 for video.
    fn channels(state: &Self::State) -> u32;

    /// What a pause in the stream becomes in the output.
    fn filling(state: &Self::State) -> Filling;

    /// What the stream may really be, if other caps would fit `step`. It completes "The stream is".
    fn explain(_state: &Self::State, _step: WrongStep) -> Option<String> {
        None
    }

    fn handle_packet(&self, state: &mut Self::State, output: &mut Output, packet: &Packet);

    /// Acts on a gap that upstream reports. It is not called until a packet is on the timeline.
    fn handle_gap(&self, state: &mut Self::State, output: &mut Output, gap: ReportedGap);

    /// Notes that upstream has given up on a packet, even one that may have held no media. Behind
    /// `rtpulpfecdec` the sequence numbers do not show it.
    fn note_lost_packet(&self, _state: &mut Self::State) {}

    /// Pushes what is held back, since no packet will follow it.
    fn drain(&self, _state: &mut Self::State, _output: &mut Output) {}

    /// Forgets all packets, and keeps what the caps said.
    fn flush(&self, state: &mut Self::State);

    /// Called when the element stops, for what the state does not hold.
    fn stop(&self, _depay: &RTPBaseDepayload) {}

    /// The longest that the format holds back media that it could push.
    fn latency(&self) -> ClockTime {
        ClockTime::ZERO
    }
}
