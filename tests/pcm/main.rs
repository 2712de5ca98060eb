//! Linear and DAT12 audio: samples, channels and time.

#[path = "../support/mod.rs"]
mod support;

mod aes67;
mod aes67_applications;
mod aes67_drift;
mod aes67_in_step;
mod aes67_live;
mod aes67_position;
mod aes67_recipes;
mod aes67_sending;
mod channels;
mod concealment;
mod filters;
mod in_place;
mod joining;
mod l16;
mod positions;
mod relays;
mod sdp;
mod sender_warnings;
mod timing;
mod wire;
