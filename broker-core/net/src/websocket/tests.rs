use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt, duplex};

use super::frame::End;
use super::fuzz::{decode, websocket};
use super::*;

/// The request of the example in RFC 6455, less its origin and subprotocols.
const REQUEST: &str = "GET /chat HTTP/1.1\r\nHost: server.example.com\r\nUpgrade: websocket\r\n\
    Connection: keep-alive, Upgrade\r\nSec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==\r\n\
    Sec-WebSocket-Version: 13\r\n";

fn masked(first: u8, payload: &[u8], mask: [u8; 4]) -> Vec<u8> {
    let mut frame = Header::new(Opcode::Binary, payload.len()).bytes().to_vec();
    (frame[0], frame[1]) = (first, frame[1] | 0x80);
    frame.extend(mask);
    frame.extend(payload.iter().zip(mask.iter().cycle()).map(|(a, b)| a ^ b));
    frame
}

#[test]
fn the_examples_of_the_rfc_are_read_and_written() {
    let hello = b"\x81\x85\x37\xfa\x21\x3d\x7f\x9f\x4d\x51\x58";
    assert_eq!(decode(hello, 100), (b"Hello".to_vec(), None, None));
    assert_eq!(Header::new(Opcode::Binary, 256).bytes(), b"\x82\x7E\x01\0");
    let long = Header::new(Opcode::Binary, 65536);
    assert_eq!(long.bytes(), b"\x82\x7F\0\0\0\0\0\x01\0\0");

    let options = WebSocketOptions::new("chat", Vec::new()).unwrap();
    let response = options.answer(format!("{REQUEST}\r\n").as_bytes());
    let proof = "Sec-WebSocket-Accept: s3pPLMBiTxaQ9kYGzzhZRbK+xOo=\r\n";
    assert!(response.unwrap().unwrap().contains(proof));
}

#[test]
fn fragments_and_pings_in_pieces_of_any_size_give_the_data() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..100 {
        let (mut wire, mut data, mut ping, mut is_in_message) = (vec![], vec![], None, false);
        for _ in 0..random.usize(..8) {
            let length = random.choice([0, 1, 5, 125, 126, 999, 65_536]).unwrap();
            let (mut payload, mask) = (vec![0; length], random.u32(..).to_be_bytes());
            random.fill(&mut payload);
            if length <= 125 && random.bool() {
                wire.extend(masked(0x89, &payload, mask));
                ping = Some(payload);
            } else {
                let opcode = if is_in_message { 0 } else { random.u8(1..=2) };
                is_in_message = random.bool();
                let first = opcode | if is_in_message { 0 } else { 0x80 };
                wire.extend(masked(first, &payload, mask));
                data.extend(payload);
            }
        }
        let size = random.choice([1, 2, 13, 4096]).unwrap();
        assert!(decode(&wire, size) == (data, ping, None));
    }
}

#[test]
fn damaged_input_is_read_alike_however_it_is_split() {
    let mut random = fastrand::Rng::with_seed(2);
    let frames = [(0x02, 3), (0x89, 9), (0x80, 130), (0x88, 2)]
        .map(|(first, length)| masked(first, &vec![7; length], [1, 2, 3, 4]));
    for valid in [frames.concat(), format!("{REQUEST}\r\n").into_bytes()] {
        for _ in 0..1000 {
            let mut input = valid.clone();
            for _ in 0..random.usize(1..4) {
                input[random.usize(..valid.len())] = random.u8(..);
            }
            websocket(&input);
        }
    }
}

#[test]
fn a_broken_rule_ends_the_input_after_what_came_before() {
    let frame = |first, length| masked(first, &vec![0; length], [9; 4]);
    for (wrong, reason) in [
        (b"\x82\x00".to_vec(), "masked"),
        (frame(0x83, 1), "opcode"),
        (frame(0xC2, 1), "reserved"),
        (frame(0x09, 1), "control"),
        (frame(0x89, 126), "control"),
        (frame(0x80, 1), "fragments"),
        ([frame(0x02, 0), frame(0x82, 1)].concat(), "fragments"),
    ] {
        let (data, _, end) = decode(&[frame(0x82, 2), wrong, frame(0x82, 1)].concat(), 5);
        assert_eq!(data, [0, 0]);
        assert!(matches!(end, Some(End::ProtocolError(why)) if why.contains(reason)));
    }
}

#[tokio::test]
async fn a_pong_waits_for_the_end_of_a_frame_that_the_socket_had_no_room_for() {
    let (near, mut far) = duplex(16);
    let mut server = WebSocket::new(Socket::over(near), false);
    server.write_all(&[5; 100]).await.unwrap();
    let ping_and_data = [masked(0x89, b"p", [1; 4]), masked(0x82, b"d", [2; 4])];
    far.write_all(&ping_and_data.concat()).await.unwrap();
    assert_eq!(server.read_u8().await.unwrap(), b'd');

    let mut received = Vec::new();
    let both = async { tokio::try_join!(server.shutdown(), far.read_to_end(&mut received)) };
    let finished = tokio::time::timeout(Duration::from_secs(30), both).await;
    finished.unwrap().unwrap();
    let expected = [&[0x82, 100][..], &[5; 100], b"\x8A\x01p\x88\x02\x03\xE8"];
    assert_eq!(received, expected.concat());
}
