//! SDP parameters read from caps, however they are typed.
//!
//! GStreamer's SDP code makes lower-case keys with string values. People type the same fields in
//! upper case and as int, uint or double, and old endpoints join several with spaces.

use gst::glib;
use gst::prelude::*;

use crate::base::refusal::Refusal;

/// The fixed fields of a caps structure as text, with lower-case keys, in their order.
#[derive(Debug, Clone, Default)]
pub struct Parameters(Vec<(String, String)>);

impl Parameters {
    pub fn of(structure: &gst::StructureRef) -> Self {
        let fields = structure
            .iter()
            .filter_map(|(name, value)| Some((name.to_ascii_lowercase(), text_of(value)?)));
        Self(fields.collect())
    }

    pub fn of_caps(caps: &gst::CapsRef) -> Self {
        caps.structure(0).map(Self::of).unwrap_or_default()
    }

    /// Reads `key=value;key=value`.
    #[cfg(test)]
    pub fn parse(text: &str) -> Self {
        let pairs =
            (text.split_terminator(';')).map(|pair| pair.split_once('=').unwrap_or((pair, "")));
        Self(
            pairs
                .map(|(key, value)| (key.into(), value.into()))
                .collect(),
        )
    }

    /// Splits fields such as `cif="1 QCIF=1"`, which is what `CIF=1 QCIF=1` becomes. Only fields
    /// that start with one of `keys` are split, since other values may hold separators.
    pub fn with_joined(self, keys: &[&str]) -> Self {
        let mut split = Vec::new();
        for (key, value) in self.0 {
            let first_word = key.split(' ').next().unwrap_or_default();
            if !keys.contains(&first_word) {
                split.push((key, value));
                continue;
            }
            let line = format!("{key}={value}");
            for word in line
                .split([' ', '\t', ';', ',', '/'])
                .filter(|word| !word.is_empty())
            {
                // As in GStreamer's SDP code, a bare key means 1.
                let (key, value) = word.split_once('=').unwrap_or((word, "1"));
                split.push((key.to_ascii_lowercase(), value.to_owned()));
            }
        }
        Self(split)
    }

    pub fn keys(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|(key, _)| key.as_str())
    }

    pub fn text(&self, key: &str) -> Option<&str> {
        let (_, value) = self.0.iter().find(|(name, _)| name == key)?;
        Some(value)
    }

    /// A finite number above zero.
    pub fn positive(&self, key: &str) -> Result<Option<f64>, Refusal> {
        self.parsed(key, "a number above 0", |text| {
            (text.parse::<f64>().ok()).filter(|number| number.is_finite() && *number > 0.0)
        })
    }

    pub fn whole(&self, key: &str) -> Result<Option<u32>, Refusal> {
        self.parsed(key, "a whole number", |text| {
            let number = text.parse::<f64>().ok()?;
            (f64::from(number as u32) == number).then_some(number as u32)
        })
    }

    pub fn switch(&self, key: &str) -> Result<Option<bool>, Refusal> {
        self.parsed(key, "0 or 1", |text| {
            match text.to_ascii_lowercase().as_str() {
                "1" | "yes" | "true" | "on" => Some(true),
                "0" | "no" | "false" | "off" => Some(false),
                _ => None,
            }
        })
    }

    fn parsed<T>(
        &self,
        key: &str,
        expected: &str,
        parse: impl Fn(&str) -> Option<T>,
    ) -> Result<Option<T>, Refusal> {
        let refuse = |text: &str| {
            Refusal(format!(
                "The caps have {key}={text}. Set {key} to {expected}, or leave it out."
            ))
        };
        self.text(key)
            .map(|text| parse(text).ok_or_else(|| refuse(text)))
            .transpose()
    }
}

fn text_of(value: &glib::Value) -> Option<String> {
    fn shown<T: ToString + for<'a> glib::value::FromValue<'a>>(
        value: &glib::Value,
    ) -> Option<String> {
        value.get::<T>().ok().map(|value| value.to_string())
    }
    // An attribute without a value, such as `a=sendonly`, may be a null string.
    (value.get::<Option<&str>>().ok())
        .map(|text| text.unwrap_or_default().trim().to_owned())
        .or_else(|| shown::<i32>(value))
        .or_else(|| shown::<u32>(value))
        .or_else(|| shown::<i64>(value))
        .or_else(|| shown::<u64>(value))
        .or_else(|| shown::<f64>(value))
        .or_else(|| shown::<f32>(value))
        .or_else(|| shown::<bool>(value))
        .or_else(|| is_fifty_fifteen(value).then(|| "50-15".to_owned()))
}

/// Whether `value` is `50-15`, the one value of RFC 3190's `emphasis`, typed without `(string)`.
/// GStreamer then parses it as a set of flags.
fn is_fifty_fifteen(value: &glib::Value) -> bool {
    value.type_().name() == "GstFlagSet"
        && value
            .serialize()
            .is_ok_and(|text| text.starts_with("40:ffffff"))
}
