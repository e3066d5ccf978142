//! A plain MQTT 3.1.1 client, for tests that are not about MQTT itself.

use super::Client;

const PUBLISH: u8 = 0x30;
const QOS_1: u8 = 0x02;
const PUBACK: u8 = 0x40;

pub(crate) struct PlainMqtt(pub(crate) Client);

pub(crate) struct Publication {
    pub(crate) topic: String,
    pub(crate) body: Vec<u8>,
    /// It is empty at QoS 0.
    id: Vec<u8>,
}

fn packet(first: u8, parts: &[&[u8]]) -> Vec<u8> {
    let (contents, mut packet) = (parts.concat(), vec![first]);
    let mut length = contents.len();
    while length > 127 {
        packet.push(length as u8 | 128);
        length >>= 7;
    }
    [packet, vec![length as u8], contents].concat()
}

fn text(text: &str) -> Vec<u8> {
    [&(text.len() as u16).to_be_bytes(), text.as_bytes()].concat()
}

impl PlainMqtt {
    /// With a client id the session is persistent, and without one it ends with the connection.
    #[track_caller]
    pub(crate) fn connect(address: &str, id: &str) -> Self {
        let (mut client, flags) = (Client::connect(address), u8::from(id.is_empty()) << 1);
        let parts = [&text("MQTT")[..], &[4, flags, 0xFF, 0xFF], &text(id)];
        let answer = client.write(packet(0x10, &parts)).exactly(4);
        assert!(matches!(answer[..], [0x20, 2, _, 0]), "{answer:?}");
        Self(client)
    }

    /// Subscribes at QoS 1.
    #[track_caller]
    pub(crate) fn subscribe(&mut self, filter: &str) -> &mut Self {
        self.0.write(packet(0x82, &[&[0, 1], &text(filter), &[1]]));
        assert_eq!(self.0.exactly(5), [0x90, 3, 0, 1, 1]);
        self
    }

    /// A PUBLISH at QoS 1.
    pub(crate) fn encode(id: u16, topic: &str, body: &[u8], is_retained: bool) -> Vec<u8> {
        let first = PUBLISH | QOS_1 | u8::from(is_retained);
        packet(first, &[&text(topic), &id.to_be_bytes(), body])
    }

    #[track_caller]
    pub(crate) fn expect_ack(&mut self, id: u16) {
        let [high, low] = id.to_be_bytes();
        assert_eq!(self.0.exactly(4), [PUBACK, 2, high, low]);
    }

    #[track_caller]
    pub(crate) fn delivery(&mut self) -> Publication {
        let first = self.0.exactly(1)[0];
        assert_eq!(first & 0xF4, PUBLISH);
        let mut length = 0;
        for shift in [0, 7, 14, 21] {
            let digit = self.0.exactly(1)[0];
            length |= usize::from(digit & 127) << shift;
            if digit < 128 {
                break;
            }
        }
        let packet = self.0.exactly(length);
        let (length, rest) = packet.split_first_chunk().unwrap();
        let (topic, rest) = rest.split_at(u16::from_be_bytes(*length).into());
        let (id, body) = rest.split_at(if first & QOS_1 == 0 { 0 } else { 2 });
        Publication {
            topic: String::from_utf8(topic.to_vec()).unwrap(),
            body: body.to_vec(),
            id: id.to_vec(),
        }
    }

    pub(crate) fn ack(&mut self, publication: &Publication) {
        if !publication.id.is_empty() {
            self.0.write(packet(PUBACK, &[&publication.id]));
        }
    }
}
