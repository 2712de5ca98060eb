//! Tells an application that uses this plugin from one that only looks for the type of a file.

use std::sync::{Arc, Mutex};

use gst::glib;
use gst::prelude::*;

use crate::base::sync::lock;

/// Whether GStreamer is loading `plugin` in order to run one of its type finders.
///
/// GStreamer does not say why it loads a plugin, but whoever runs a type finder holds the factory
/// that came from the cache. If something else holds one, the answer is wrongly yes, and the
/// shared names only wait for the first element.
pub fn is_loading_for_type_finding(plugin: &gst::Plugin) -> bool {
    /// The references to a factory that nobody uses: the registry's, and that of `features`.
    const IDLE_REFERENCES: u32 = 2;
    let is_static = plugin.filename().is_none();
    let features = gst::Registry::get().features_by_plugin(&plugin.plugin_name());
    !is_static
        && features.iter().any(|feature| {
            feature.is::<gst::TypeFindFactory>() && feature.ref_count() > IDLE_REFERENCES
        })
}

/// Runs `action` once, while the first element of any of `types` is being made.
pub fn when_one_is_made(
    types: impl Iterator<Item = glib::Type>,
    action: impl FnOnce() + Send + 'static,
) {
    let action = Arc::new(Mutex::new(Some(action)));
    // A factory has no signal for a new element, but a pad template has one for a new pad.
    let classes = types.filter_map(glib::Class::<gst::Element>::from_type);
    for template in classes.filter_map(|class| class.pad_template("sink")) {
        let action = action.clone();
        template.connect_pad_created(move |_, _| {
            // The lock makes an element in another thread wait until the action is done.
            let mut pending = lock(&action);
            if let Some(action) = pending.take() {
                action();
            }
        });
    }
}
