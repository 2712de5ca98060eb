//! A flag for a warning that is posted only once, so that a bad stream cannot flood the bus.

use std::sync::atomic::{AtomicBool, Ordering};

#[derive(Debug, Default)]
pub struct Once(AtomicBool);

impl Once {
    /// Returns true on the first call, and false on every later one until a [`reset`](Self::reset).
    pub fn is_first(&self) -> bool {
        !self.0.swap(true, Ordering::Relaxed)
    }

    pub fn reset(&self) {
        self.0.store(false, Ordering::Relaxed);
    }
}
