//! A video call between two phones on 127.0.0.1, complete but for the SIP.
//!
//! `cargo run --example call`. The phones exchange offers and answers as SDP text, which is printed.
//! After each exchange, the program waits until both phones receive what they have agreed on.

#[path = "call/media.rs"]
mod media;
#[path = "call/phone.rs"]
mod phone;
#[path = "shared/sdp_caps.rs"]
mod sdp_caps;

use std::time::{Duration, Instant};

use gst::prelude::*;

use phone::{Offer, Phone};
use sdp_caps::Result;

const CIF: &str = "352x288";
const QCIF: &str = "176x144";

struct Call {
    alice: Phone,
    bob: Phone,
    /// The keys that have been heard.
    keys: Vec<i32>,
}

impl Call {
    /// What an INVITE and its response would carry.
    fn negotiate(&mut self, title: &str, offer: Offer) -> Result<()> {
        let offer = self.alice.offer(offer)?;
        let answer = self.bob.answer(&offer)?;
        self.alice.follow(&answer)?;
        println!("\n# {title}\n\nAlice offers:\n{offer}\nBob answers:\n{answer}");
        Ok(())
    }

    /// Handles the messages of both pipelines until `is_done`.
    fn run_until(&mut self, what: &str, mut is_done: impl FnMut(&Self) -> bool) -> Result<()> {
        let start = Instant::now();
        while !is_done(self) {
            if start.elapsed() > Duration::from_secs(20) {
                return Err(format!("waited in vain for {what}").into());
            }
            for pipeline in [&self.alice.media.pipeline, &self.bob.media.pipeline] {
                let bus = pipeline.bus().ok_or("no bus")?;
                for message in bus.iter_timed(gst::ClockTime::from_mseconds(5)) {
                    match message.view() {
                        gst::MessageView::Error(error) => return Err(error.error().into()),
                        gst::MessageView::Warning(warning) => eprintln!("{}", warning.error()),
                        gst::MessageView::Latency(_) => _ = pipeline.recalculate_latency(),
                        _ => self.keys.extend(key_in(&message)),
                    }
                }
            }
        }
        Ok(())
    }

    fn run_for(&mut self, duration: Duration) -> Result<()> {
        let start = Instant::now();
        self.run_until("time to pass", |_| start.elapsed() >= duration)
    }

    /// Waits until the phones receive this speech and these picture sizes.
    fn expect(&mut self, alice: [&str; 2], bob: [&str; 2]) -> Result<()> {
        let gets = |phone: &Phone, wanted: [&str; 2]| {
            let received = phone.media.received();
            [received.speech, received.picture] == wanted
        };
        let text = format!(
            "Alice gets {}. Bob gets {}.",
            alice.join(" and "),
            bob.join(" and ")
        );
        self.run_until(&text, |call| {
            gets(&call.alice, alice) && gets(&call.bob, bob)
        })?;
        println!("> {text}");
        Ok(())
    }

    fn press_key(&mut self, key: i32) -> Result<()> {
        self.alice.media.set_key(key, true);
        self.run_until("the key", |call| call.keys.contains(&key))?;
        self.alice.media.set_key(key, false);
        println!("> Bob hears key {key}.");
        Ok(())
    }

    /// Waits for half a second in which Alice receives nothing, while Bob does.
    fn expect_hold(&mut self) -> Result<()> {
        let counts =
            |call: &Self| [&call.alice, &call.bob].map(|phone| phone.media.received().buffers);
        for _ in 0..20 {
            let before = counts(self);
            self.run_for(Duration::from_millis(500))?;
            let after = counts(self);
            if after[0] == before[0] && after[1] > before[1] {
                println!("> Alice gets nothing. Bob still gets her media.");
                self.alice.media.forget_media();
                return Ok(());
            }
        }
        Err("Bob did not stop sending".into())
    }
}

/// The key, if `message` is from `rtpdtmfdepay`.
fn key_in(message: &gst::Message) -> Option<i32> {
    let fields = (message.structure()).filter(|fields| fields.has_name("dtmf-event"))?;
    fields.get("number").ok()
}

fn main() -> Result<()> {
    gst::init()?;
    gstrtpformats::plugin_register_static()?;
    let mut call = Call {
        alice: Phone::new()?,
        bob: Phone::new()?,
        keys: Vec::new(),
    };
    let (speech, video) = (
        call.alice.media.element("speech"),
        call.alice.media.element("video"),
    );
    let [fast, medium, slow] = [32000, 16000, 12000].map(|rate| format!("G.729.1 at {rate} bit/s"));

    call.negotiate("Alice calls", Offer::AllCodecs)?;
    for phone in [&call.alice, &call.bob] {
        phone.media.pipeline.set_state(gst::State::Playing)?;
    }
    call.expect([&fast, CIF], [&fast, CIF])?;
    call.press_key(5)?;

    println!("\n# Alice asks for a lower rate in her packets, which needs no offer\n");
    speech.set_property("mbs", 16000_u32);
    call.expect([&medium, CIF], [&fast, CIF])?;

    speech.set_property("maxbitrate", 12000_u32);
    video.set_property(
        "receive-caps",
        "application/x-rtp,qcif=2".parse::<gst::Caps>()?,
    );
    call.negotiate(
        "Alice lowers the rate and the picture size",
        Offer::AllCodecs,
    )?;
    call.expect([&slow, QCIF], [&slow, CIF])?;

    call.negotiate("Alice puts Bob on hold", Offer::Hold)?;
    call.expect_hold()?;

    call.negotiate("Alice resumes, with G.729", Offer::OnlyG729)?;
    call.expect(["G.729", QCIF], ["G.729", CIF])?;

    call.negotiate(
        "Alice goes back to the first payload type",
        Offer::AllCodecs,
    )?;
    call.expect([&slow, QCIF], [&slow, CIF])?;

    let has_rtcp = |phone: &Phone| phone.media.received().has_rtcp == [true; 2];
    call.run_until("RTCP", |call| has_rtcp(&call.alice) && has_rtcp(&call.bob))?;
    println!("> Both have received RTCP for audio and video.");
    Ok(())
}
