//! Writes a few well-formed inputs for each parser into `corpus/`, for the fuzzer to start from.
//! It needs only `std`, so that `run` can build it without the instrumented crates.

use std::fs;
use std::path::Path;

/// Where the `datagram` target cuts its input.
const DATAGRAM_BREAK: u8 = 0xFE;

fn main() -> std::io::Result<()> {
    let all = [
        ("agw", agw()),
        ("beacon", beacon()),
        ("compact", compact()),
        ("datagram", datagram()),
        ("kill_switch", kill_switch()),
        ("mqtt", mqtt()),
        ("rhp", rhp()),
        ("session", session()),
    ];
    for (target, seeds) in all {
        let directory = Path::new("corpus").join(target);
        fs::create_dir_all(&directory)?;
        for (number, seed) in seeds.iter().enumerate() {
            fs::write(directory.join(format!("seed-{number}")), seed)?;
        }
    }
    Ok(())
}

fn owned(seeds: &[&[u8]]) -> Vec<Vec<u8>> {
    seeds.iter().map(|seed| seed.to_vec()).collect()
}

fn agw() -> Vec<Vec<u8>> {
    let ui = b"\x88\x82\xa0\xa0\xa6\x40\xe0\x9c\x60\x82\x82\x82\x40\x6f\x03\xf0hi";
    let frame = |kind, data: &[u8]| {
        let head = [0, 0, 0, 0, kind, 0, 0, 0];
        [&head[..], b"N0BBB-7\0\0\0N0AAA-7\0\0\0", &data.len().to_le_bytes(), data].concat()
    };
    vec![
        ui.to_vec(),
        frame(b'K', &[&[0], &ui[..]].concat()),
        [frame(b'R', &[1; 8]), frame(b'G', b"1;Port1;"), frame(b'X', &[1])].concat(),
        [frame(b'C', b"*** CONNECTED With"), frame(b'D', b"text"), frame(b'Y', &[0; 4])].concat(),
        frame(b'd', b"*** DISCONNECTED RETRYOUT"),
    ]
}

fn beacon() -> Vec<Vec<u8>> {
    owned(&[
        b"DAPPS v1 callsign=N0AAA-7 hops=0 ttl=180 udpport=1880 end=1",
        b"DAPPS v1 callsign=N0AAA-7 hops=1 ttl=5400\xff\x01",
        b"DAPPS v1 solicit callsign=N0AAA-7\r",
    ])
}

fn compact() -> Vec<Vec<u8>> {
    let addresses = b"\xc0\0\x9c\x60\x84\x84\x84\x40\xee\x9c\x60\x82\x82\x82\x40\x6f";
    vec![
        b"\0\x1a\xff\x02a@\x01B\x01C\x03k=v\x03\x01\x07\x01\x02\x01\x01s\x01\0\x03\x02hi".to_vec(),
        b"\0\x13\x04\x80\0\x09\x07\x06\0\x02\x03\x01\x05\x41\x01\x01n\0\x02rohi".to_vec(),
        b"\x01\x63\x74\0\0".to_vec(),
        b"exchange id=a node=N0AAA rs=c1\n\x10\x02\x01\x40\0\0\0\0quit\n".to_vec(),
        [&addresses[..], b"\x7f\xc0", addresses, b"\0\0\xf0quit\n\xdb\xdc\xc0"].concat(),
    ]
}

fn datagram() -> Vec<Vec<u8>> {
    let record: &[u8] = b"\x07\xff\x03abcdef0\x01\0\0\0\0\0\0\0\x3c\0\0\0\x0c\0chat@N0AAA-7\
        \x05\0N0CCC\x05\0N0BBB\x03\x01\x05N0DDD\x01\x05N0BBB1234567\x01\0\x02\0\
        \x01s\x01\0\0\0\x09\0\0\0\x01\0\x01\0k\x01\0v\x02\0\0\0hi";
    let packet = |index, count, chunk: &[u8]| {
        let numbers = [index, 0, count, 0, chunk.len() as u8, 0];
        [&b"abcdef0"[..], &numbers, chunk, &[DATAGRAM_BREAK]].concat()
    };
    let signal = |kind| packet(0, 0, &[b"\xDA\x01", &[kind][..], b"\x05N0BBB", &[1; 12]].concat());
    let pieces = [packet(1, 2, &record[60..]), packet(0, 2, &record[..60])].concat();
    b"PHQARLWM".map(signal).into_iter().chain([record.to_vec(), pieces]).collect()
}

fn kill_switch() -> Vec<Vec<u8>> {
    owned(&[
        br#"{"txAllowed": false, "reason": "why\n\u00e9", "appliesTo": ["N0AAA-*", "n0aaa-7", null]}"#,
        b"\xef\xbb\xbf{\"TXALLOWED\": true, \"other\": [1.5e3, {}]}",
        b"\xfe\xff\0{\0}",
    ])
}

fn mqtt() -> Vec<Vec<u8>> {
    let bodies: [(u8, &[u8]); 8] = [
        (0x10, b"\0\x04MQTT\x05\xce\0\x3c\x05\x11\0\0\0\x09\0\x01c\0\0\x01t\0\x01w\0\x01u\0\x01p"),
        (0x10, b"\0\x06MQIsdp\x03\x02\0\x3c\0\x01c"),
        (0x32, b"\0\x03a/b\0\x01\x13\x26\0\x01k\0\x01v\x02\0\0\0\x09\x23\0\x01\x08\0\x01rhi"),
        (0x82, b"\0\x01\x02\x0b\x01\0\x0e$share/g/a/+/#\x01"),
        (0xa2, b"\0\x01\0\0\x01#"),
        (0x50, b"\0\x01\x80\x04\x1f\0\x01r"),
        (0x62, b"\0\x01"),
        (0xe0, b"\x04\x05\x11\0\0\0\x01"),
    ];
    bodies.map(|(first, body)| [&[first, body.len() as u8], body].concat()).into()
}

fn rhp() -> Vec<Vec<u8>> {
    owned(&[
        br#"{"type":"openReply","id":1,"handle":"2","errCode":0,"status":2,"crossed":true}"#,
        br#"{"type":"accept","handle":1,"child":3,"remote":"N0BBB-7","port":"1"}"#,
        br#"{"Type":"RECV","handle":3,"data":"a\u00ff\n"}"#,
        br#"{"type":"status","handle":3,"flags":6}"#,
        br#"{"type": "bind", "id": 3, "handle": 1, "errCode": 9, Duplicate}"#,
        b"\0\x1b{\"type\":\"close\",\"handle\":3}",
    ])
}

fn session() -> Vec<Vec<u8>> {
    owned(&[
        b"\0\x4b\x4c\x44\x02\0",
        b"\x01C N0BBB|Connected|30\nDAPPS|DAPPSv1>",
        b"\x02N0AAA-7",
        b"\x09DAPPSv1>\rexchange id=a hold=60 inline=256 max=9 node=N0BBB-7 rs=1\nping 1\nquit\n",
        b"\x09msg abcdef0 len=2 fmt=p dst=a@N0AAA s=-1 ttl=9 src=N0BBB k=v\nhiack abcdef0 why\n",
        b"\x09ihave abcdef0 len=9 fmt=d clen=5 dst=a@B mid=1234567 frag=1/2 sid=s sn=1 gt=0\n",
        b"\x09ihave abcdef0 len=1 dst=a@B chk=0000\ndata abcdef0\nrev abcdef0 1234567\n",
        b"\x09peer N0BBB source=d\nroute N0CCC hops=2 ageSeconds=5 via=N0BBB,N0DDD\nend\n",
    ])
}
