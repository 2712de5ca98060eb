//! Holds back the pictures before a seek's target. Without an index a seek starts far too early,
//! and a decoder needs only those from the last key frame on.

/// The most pictures to hold. Past this they are passed on, since the stream may have no key
/// frames, and a decoder then needs all of it anyway.
const MAX_PICTURES: usize = 600;

#[derive(Debug, Default)]
pub struct LeadIn(Vec<gst::Buffer>);

impl LeadIn {
    /// Holds a picture that `is_early`. For any other, returns it and those that must precede it.
    pub fn pass(
        &mut self,
        mut picture: gst::Buffer,
        is_early: bool,
    ) -> Option<(Vec<gst::Buffer>, gst::Buffer)> {
        if !picture.flags().contains(gst::BufferFlags::DELTA_UNIT) && !self.0.is_empty() {
            self.0.clear();
            picture.make_mut().set_flags(gst::BufferFlags::DISCONT);
        }
        if is_early && self.0.len() < MAX_PICTURES {
            self.0.push(picture);
            return None;
        }
        Some((std::mem::take(&mut self.0), picture))
    }
}
