//! The `counters` property: what an element dropped, cut or repaired.

use std::sync::atomic::{AtomicU64, Ordering};

use gst::prelude::*;

#[derive(Debug, Default)]
pub struct Counter(AtomicU64);

impl Counter {
    /// Returns whether this is the first time that it counts.
    pub fn add(&self, amount: usize) -> bool {
        amount > 0 && self.0.fetch_add(amount as u64, Ordering::Relaxed) == 0
    }

    /// Counts, and warns only the first time, so that a bad sender cannot flood the bus.
    pub fn add_and_warn(
        &self,
        amount: usize,
        element: &impl IsA<gst::Element>,
        text: impl FnOnce() -> String,
    ) {
        if self.add(amount) {
            let text = text();
            super::refusal::warn(
                element,
                &format!("{text} The counters property counts further cases."),
            );
        }
    }

    pub fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }

    pub fn reset(&self) {
        self.0.store(0, Ordering::Relaxed);
    }
}

/// Defines `Counters`, with a [`Counter`] for each field of the property's structure.
macro_rules! counters {
    ($($field:ident: $name:literal),+ $(,)?) => {
        #[derive(Debug, Default)]
        struct Counters {
            $($field: $crate::base::counters::Counter),+
        }

        impl Counters {
            fn param_spec() -> gst::glib::ParamSpec {
                let names = [$($name),+].join(", ");
                gst::glib::ParamSpecBoxed::builder::<gst::Structure>("counters")
                    .nick("Counters")
                    .blurb(&format!("Totals since the element started: {names}"))
                    .read_only()
                    .build()
            }

            fn to_value(&self) -> gst::glib::Value {
                gst::Structure::builder("application/x-rtp-counters")
                    $(.field($name, self.$field.get()))+
                    .build()
                    .into()
            }

            fn reset(&self) {
                $(self.$field.reset();)+
            }
        }
    };
}
pub(crate) use counters;
