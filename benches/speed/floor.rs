//! The base classes' own cost: subclasses that only allocate, copy and push.

use std::sync::{LazyLock, OnceLock};

use gst::glib;
use gst_rtp::prelude::*;
use gst_rtp::subclass::prelude::*;

glib::wrapper! {
    pub struct Pay(ObjectSubclass<FloorPay>) @extends gst_rtp::RTPBasePayload, gst::Element, gst::Object;
}

glib::wrapper! {
    pub struct Depay(ObjectSubclass<FloorDepay>) @extends gst_rtp::RTPBaseDepayload, gst::Element, gst::Object;
}

/// Cuts each buffer into payloads of `size` bytes.
pub fn payloader(size: usize) -> gst::Element {
    let pay: Pay = glib::Object::new();
    pay.imp().size.set(size).unwrap();
    pay.upcast()
}

pub fn depayloader() -> gst::Element {
    glib::Object::new::<Depay>().upcast()
}

static TEMPLATES: LazyLock<[gst::PadTemplate; 2]> = LazyLock::new(|| {
    [
        ("sink", gst::PadDirection::Sink),
        ("src", gst::PadDirection::Src),
    ]
    .map(|(name, direction)| {
        gst::PadTemplate::new(
            name,
            direction,
            gst::PadPresence::Always,
            &gst::Caps::new_any(),
        )
        .unwrap()
    })
});

fn buffer_of(header: &[u8], data: &[u8]) -> gst::Buffer {
    gst::Buffer::from_mut_slice([header, data].concat())
}

#[derive(Default)]
pub struct FloorPay {
    size: OnceLock<usize>,
}

#[glib::object_subclass]
impl ObjectSubclass for FloorPay {
    const NAME: &'static str = "FloorPay";
    type Type = Pay;
    type ParentType = gst_rtp::RTPBasePayload;
}

impl ObjectImpl for FloorPay {}
impl GstObjectImpl for FloorPay {}

impl ElementImpl for FloorPay {
    fn pad_templates() -> &'static [gst::PadTemplate] {
        &*TEMPLATES
    }
}

impl RTPBasePayloadImpl for FloorPay {
    fn set_caps(&self, _: &gst::Caps) -> Result<(), gst::LoggableError> {
        self.obj().set_options("audio", true, "FLOOR", 48000);
        Ok(self.obj().set_outcaps(None)?)
    }

    fn handle_buffer(&self, input: gst::Buffer) -> Result<gst::FlowSuccess, gst::FlowError> {
        for payload in input
            .map_readable()
            .unwrap()
            .chunks(*self.size.get().unwrap())
        {
            let mut packet = buffer_of(&[0x80, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0], payload);
            packet.make_mut().set_pts(input.pts());
            self.obj().push(packet)?;
        }
        Ok(gst::FlowSuccess::Ok)
    }
}

#[derive(Default)]
pub struct FloorDepay;

#[glib::object_subclass]
impl ObjectSubclass for FloorDepay {
    const NAME: &'static str = "FloorDepay";
    type Type = Depay;
    type ParentType = gst_rtp::RTPBaseDepayload;
}

impl ObjectImpl for FloorDepay {}
impl GstObjectImpl for FloorDepay {}

impl ElementImpl for FloorDepay {
    fn pad_templates() -> &'static [gst::PadTemplate] {
        &*TEMPLATES
    }
}

impl RTPBaseDepayloadImpl for FloorDepay {
    fn set_caps(&self, _: &gst::Caps) -> Result<(), gst::LoggableError> {
        let caps = gst::Caps::new_empty_simple("application/octet-stream");
        self.obj()
            .src_pad()
            .push_event(gst::event::Caps::new(&caps));
        Ok(())
    }

    fn process_rtp_packet(
        &self,
        packet: &gst_rtp::RTPBuffer<gst_rtp::rtp_buffer::Readable>,
    ) -> Option<gst::Buffer> {
        Some(buffer_of(&[], packet.payload().ok()?))
    }
}
