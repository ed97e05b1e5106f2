//! Follows the boundaries of WebSocket frames, to know where a close frame of our own may go.

/// This bit is set in the code of every frame that is no part of a message.
const CLOSE: u8 = 0x8;
const LONGEST_HEADER: usize = 14;

#[derive(Default)]
pub struct Frames {
    header: [u8; LONGEST_HEADER],
    header_seen: usize,
    payload_left: u64,
    saw_close: bool,
}

impl Frames {
    /// True if the bytes hold any part of a message, and not only pings and the like.
    pub fn see(&mut self, mut bytes: &[u8]) -> bool {
        let mut saw_message = self.payload_left > 0 && self.header[0] & CLOSE == 0;
        loop {
            let skipped = self.payload_left.min(bytes.len() as u64);
            self.payload_left -= skipped;
            let Some((&byte, rest)) = bytes[skipped as usize..].split_first() else { return saw_message };
            bytes = rest;
            self.header[self.header_seen] = byte;
            self.header_seen += 1;
            if let Some(length) = payload_length(&self.header[..self.header_seen]) {
                saw_message |= self.header[0] & CLOSE == 0;
                self.saw_close |= self.header[0] & 0xf == CLOSE;
                (self.payload_left, self.header_seen) = (length, 0);
            }
        }
    }

    pub fn is_between_frames(&self) -> bool {
        self.header_seen == 0 && self.payload_left == 0
    }

    pub fn saw_close(&self) -> bool {
        self.saw_close
    }
}

/// `None` until the header is whole.
fn payload_length(header: &[u8]) -> Option<u64> {
    let [_, second, rest @ ..] = header else { return None };
    let extended = rest.get(..rest.len().checked_sub(if second & 0x80 == 0 { 0 } else { 4 })?)?;
    match second & 0x7f {
        126 => Some(u16::from_be_bytes(extended.try_into().ok()?).into()),
        127 => Some(u64::from_be_bytes(extended.try_into().ok()?)),
        short => Some(short.into()),
    }
}

/// `reason` is at most 123 bytes long.
pub fn close_frame(code: u16, reason: &str) -> Vec<u8> {
    [&[0x80 | CLOSE, 2 + reason.len() as u8], &code.to_be_bytes(), reason.as_bytes()].concat()
}

#[cfg(any(test, fuzzing))]
pub fn fuzz_frames(bytes: &[u8]) {
    use tokio_tungstenite::tungstenite::protocol::frame::FrameHeader;

    let (mut whole, mut bytewise) = (Frames::default(), Frames::default());
    whole.see(bytes);
    bytes.chunks(1).for_each(|byte| _ = bytewise.see(byte));
    let state = |frames: &Frames| (frames.header_seen, frames.payload_left, frames.saw_close);
    assert_eq!(state(&whole), state(&bytewise));

    // Tungstenite must find the same boundaries, unless it refuses an opcode.
    let (mut cursor, mut saw_close, total) = (std::io::Cursor::new(bytes), false, bytes.len() as u64);
    while cursor.position() < total {
        let Ok(parsed) = FrameHeader::parse(&mut cursor) else { return };
        let Some((header, length)) = parsed else { break };
        saw_close |= u8::from(header.opcode) == CLOSE;
        cursor.set_position(cursor.position().saturating_add(length));
    }
    assert_eq!((whole.is_between_frames(), whole.saw_close()), (cursor.position() == total, saw_close));
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use tokio_tungstenite::tungstenite::protocol::frame::coding::OpCode;
    use tokio_tungstenite::tungstenite::protocol::frame::{Frame, FrameHeader};

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn boundaries_are_found_however_the_bytes_are_cut(
            frames in prop::collection::vec((prop_oneof![0usize..130, 65_530usize..65_540], any::<bool>(), 0u8..11), 1..5),
            piece in 1usize..300,
        ) {
            let (mut seen, mut closed) = (Frames::default(), false);
            for (length, masked, opcode) in frames {
                let header = FrameHeader { opcode: OpCode::from(opcode), mask: masked.then_some([0x88; 4]), ..FrameHeader::default() };
                let mut bytes = Vec::new();
                Frame::from_payload(header, vec![0x88; length].into()).format(&mut bytes).unwrap();
                let mut pieces = bytes.chunks(piece).peekable();
                while let Some(piece) = pieces.next() {
                    seen.see(piece);
                    prop_assert_eq!(seen.is_between_frames(), pieces.peek().is_none());
                }
                closed |= opcode == CLOSE;
                prop_assert_eq!(seen.saw_close(), closed);
            }
        }
    }
}
