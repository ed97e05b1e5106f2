//! Unfragmented WebSocket frames. Clients mask with a key of zeros: a proxy cannot tell, and it costs nothing.

use super::Result;
use super::connection::LoadConnection;

pub const TEXT: u8 = 0x81;
pub const CLOSE: u8 = 0x88;

const MASKED: u8 = 0x80;

pub fn from_client(kind: u8, payload: &[u8]) -> Vec<u8> {
    encode(kind, &[0; 4], payload)
}

pub fn from_server(kind: u8, payload: &[u8]) -> Vec<u8> {
    encode(kind, &[], payload)
}

fn encode(kind: u8, mask: &[u8], payload: &[u8]) -> Vec<u8> {
    let flag = if mask.is_empty() { 0 } else { MASKED };
    let mut frame = Vec::with_capacity(payload.len() + 14);
    match u16::try_from(payload.len()) {
        Ok(length @ 0..126) => frame.extend([kind, flag | length as u8]),
        Ok(length) => {
            frame.extend([kind, flag | 126]);
            frame.extend(length.to_be_bytes());
        }
        Err(_) => {
            frame.extend([kind, flag | 127]);
            frame.extend((payload.len() as u64).to_be_bytes());
        }
    }
    frame.extend_from_slice(mask);
    frame.extend_from_slice(payload);
    frame
}

/// Hands the next frame's payload to `sink`, and gives its kind.
pub async fn read(connection: &mut LoadConnection, sink: &mut impl FnMut(&[u8])) -> Result<u8> {
    let [kind, second] = connection.array::<2>().await?;
    let length = match second & !MASKED {
        126 => usize::from(u16::from_be_bytes(connection.array().await?)),
        127 => usize::try_from(u64::from_be_bytes(connection.array().await?))?,
        short => usize::from(short),
    };
    if second & MASKED != 0 {
        connection.array::<4>().await?;
    }
    connection.take(length, sink).await?;
    Ok(kind)
}
