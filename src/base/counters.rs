//! The `counters` property: what an element dropped, cut or repaired.

use std::sync::atomic::{AtomicU64, Ordering};

use gst::glib;
use gst::prelude::*;

use super::outbox::Outbox;

#[derive(Debug, Default)]
pub struct Counter(AtomicU64);

impl Counter {
    /// Adds `amount`, and returns whether that raised the counter from zero.
    pub fn add(&self, amount: usize) -> bool {
        amount > 0 && self.0.fetch_add(amount as u64, Ordering::Relaxed) == 0
    }

    /// Counts, and warns only the first time, so that a bad sender cannot flood the bus.
    pub fn add_and_warn(&self, amount: usize, outbox: &Outbox, text: impl FnOnce() -> String) {
        if self.add(amount) {
            let text = text();
            outbox.warn(format!(
                "{text} The counters property counts further cases."
            ));
        }
    }

    pub fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }

    pub fn reset(&self) {
        self.set(0);
    }

    pub fn set(&self, value: u64) {
        self.0.store(value, Ordering::Relaxed);
    }
}

/// A counter, with its field's name in the property's structure.
pub type Named<'a> = (&'static str, &'a Counter);

/// An element's counters. The macro [`counters`] implements this.
pub trait CounterSet {
    const NAMES: &[&str];

    fn named(&self) -> Vec<Named<'_>>;

    fn reset(&self) {
        for (_, counter) in self.named() {
            counter.reset();
        }
    }
}

pub fn param_spec(names: &[&str]) -> glib::ParamSpec {
    glib::ParamSpecBoxed::builder::<gst::Structure>("counters")
        .nick("Counters")
        .blurb(&format!(
            "Totals since the element started: {}",
            names.join(", ")
        ))
        .read_only()
        .build()
}

pub fn to_value(counters: &[Named]) -> glib::Value {
    let mut totals = gst::Structure::new_empty("application/x-rtp-counters");
    for (name, counter) in counters {
        totals.set(*name, counter.get());
    }
    totals.into()
}

/// Defines `Counters`, with a [`Counter`] for each field of the property's structure.
macro_rules! counters {
    ($($field:ident: $name:literal),+ $(,)?) => {
        #[derive(Debug, Default)]
        pub struct Counters {
            $(pub $field: $crate::base::counters::Counter),+
        }

        impl $crate::base::counters::CounterSet for Counters {
            const NAMES: &[&str] = &[$($name),+];

            fn named(&self) -> Vec<$crate::base::counters::Named<'_>> {
                vec![$(($name, &self.$field)),+]
            }
        }
    };
}
pub(crate) use counters;
