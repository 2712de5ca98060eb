//! Holds back the pictures before a seek's target. A raw stream has no index, so a seek starts
//! reading far too early. A decoder needs only the pictures from the last key frame on.

/// The most pictures to hold. Past this they are passed on, since the stream may have no key
/// frames, and a decoder then needs all of it anyway.
const MAX_PICTURES: usize = 600;

#[derive(Debug, Default)]
pub struct LeadIn(Vec<gst::Buffer>);

impl LeadIn {
    /// Drops the pictures that are held if `picture` is a key frame, and returns how many they were.
    pub fn drop_before(&mut self, picture: &mut gst::Buffer) -> usize {
        if picture.flags().contains(gst::BufferFlags::DELTA_UNIT) || self.0.is_empty() {
            return 0;
        }
        picture.make_mut().set_flags(gst::BufferFlags::DISCONT);
        std::mem::take(&mut self.0).len()
    }

    /// Holds a picture that `is_early`. For any other, returns it and those that must precede it.
    pub fn pass(
        &mut self,
        picture: gst::Buffer,
        is_early: bool,
    ) -> Option<(Vec<gst::Buffer>, gst::Buffer)> {
        if is_early && self.0.len() < MAX_PICTURES {
            self.0.push(picture);
            return None;
        }
        Some((std::mem::take(&mut self.0), picture))
    }
}
