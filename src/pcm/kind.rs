//! What tells the elements of the four encodings apart.

use super::wire::format::Encoding;

/// Selects the encoding of an element.
pub trait Kind: Default + Send + Sync + 'static {
    const ENCODING: Encoding;
}

/// The words for `encoding` in an element's description.
pub fn description(encoding: Encoding) -> &'static str {
    match encoding {
        Encoding::L24 => "24-bit linear audio (RFC 3190, AES67, SMPTE ST 2110-30)",
        Encoding::L20 => "20-bit linear audio (RFC 3190)",
        Encoding::L16 => "16-bit linear audio (RFC 3551, RFC 3190, AES67)",
        Encoding::Dat12 => "16-bit audio as the 12-bit nonlinear samples of DAT and DV (RFC 3190)",
    }
}

/// Those of `all` properties that apply to `encoding`.
pub fn properties_of(
    encoding: Encoding,
    mut all: Vec<gst::glib::ParamSpec>,
) -> Vec<gst::glib::ParamSpec> {
    all.retain(|spec| spec.name() != "dv-error-codes" || encoding.has_dv_error_code());
    all
}
