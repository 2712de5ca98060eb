//! RFC 3190's payloads, written out bit by bit.

/// The encodings whose elements are `rtp…pay` and `rtp…depay`. For L16 those are stock's.
pub const ENCODINGS: [&str; 3] = ["L24", "L20", "DAT12"];
pub const ALL_ENCODINGS: [&str; 4] = ["L24", "L20", "DAT12", "L16"];

/// The names of our elements for `encoding`, less `pay` and `depay`.
pub fn stem(encoding: &str) -> String {
    let prefix = if encoding == "L16" { "rs" } else { "" };
    format!("{prefix}rtp{encoding}")
}

pub fn raw_caps(format: &str, rate: u32, channels: usize) -> String {
    format!("audio/x-raw,layout=interleaved,format={format},rate={rate},channels={channels}")
}

pub fn rtp_caps(encoding: &str, rate: u32, channels: usize) -> String {
    format!(
        "application/x-rtp,media=audio,encoding-name={encoding},clock-rate={rate},encoding-params=(string){channels}"
    )
}

pub fn first_format(encoding: &str) -> &'static str {
    match encoding {
        "DAT12" => "S16LE",
        "L16" => "S16BE",
        _ => "S24BE",
    }
}

/// Table 1 of the RFC, row by row. Rust's division truncates as its INT does.
pub fn dat12(x: i32) -> i32 {
    match x {
        16384.. => x / 64 + 0x600,
        8192.. => x / 32 + 0x500,
        4096.. => x / 16 + 0x400,
        2048.. => x / 8 + 0x300,
        1024.. => x / 4 + 0x200,
        512.. => x / 2 + 0x100,
        -512.. => x,
        -1024.. => (x + 1) / 2 - 0x101,
        -2048.. => (x + 1) / 4 - 0x201,
        -4096.. => (x + 1) / 8 - 0x301,
        -8192.. => (x + 1) / 16 - 0x401,
        -16384.. => (x + 1) / 32 - 0x501,
        _ => (x + 1) / 64 - 0x601,
    }
}

/// Codes of `width` bits, padded with zeros to a byte.
pub fn pack(codes: impl IntoIterator<Item = i32>, width: usize) -> Vec<u8> {
    let text: String = codes
        .into_iter()
        .map(|code| format!("{code:032b}")[32 - width..].to_owned())
        .collect();
    super::h261::to_bytes(&text)
}

/// The payload for samples that are left aligned in 32 bits.
pub fn payload(encoding: &str, samples: &[i32]) -> Vec<u8> {
    match encoding {
        "L24" => pack(samples.iter().map(|sample| sample >> 8), 24),
        "L20" => pack(samples.iter().map(|sample| sample >> 12), 20),
        "L16" => pack(samples.iter().map(|sample| sample >> 16), 16),
        _ => pack(samples.iter().map(|sample| dat12(sample >> 16)), 12),
    }
}

pub fn raw(format: &str, samples: &[i32]) -> Vec<u8> {
    let width: usize = format[1..3].parse().unwrap();
    let bytes = |sample: &i32| {
        let mut bytes = (sample >> (32 - width)).to_le_bytes()[..width.div_ceil(8)].to_vec();
        if format.ends_with("BE") {
            bytes.reverse();
        }
        bytes
    };
    samples.iter().flat_map(bytes).collect()
}

/// Values that all encodings carry exactly.
pub fn small(values: impl IntoIterator<Item = i32>) -> Vec<i32> {
    values.into_iter().map(|value| value << 16).collect()
}
