//! Forms that more than one page has.

use dapps_core::Status;
use maud::{Markup, html};

use super::parts::{dialog, dialog_end};

const SENT: &str = "Message {id} is queued.";

fn address_and_text(list: Option<&str>) -> Markup {
    html! {
        label { "To"
            input.call name="destination" placeholder="chat@N0BBB-7" required pattern=".+@.+"
                title="An app, then @, then a callsign" list=[list] autocomplete="off"
                autocapitalize="off" spellcheck="false" data-keep;
        }
        label { "Text" textarea name="textPayload" rows="3" required {} }
    }
}

pub(super) fn quick_send(node: &Status) -> Markup {
    html! {
        form data-request="POST /Message/message" data-done=(SENT) data-clear {
            (address_and_text(Some("stations")))
            datalist #stations {
                @for neighbour in &node.neighbours { option value={ "chat@" (neighbour.callsign) } {} }
            }
            output {}
            .buttons { button { "Send" } }
        }
    }
}

pub(super) fn compose() -> Markup {
    let form = html! {
        form data-request="POST /Message/message" data-done=(SENT) {
            (address_and_text(None))
            .pair {
                label { "Give up after"
                    select name="ttl" {
                        option value="" { "Never" }
                        @for time in ["1 hour", "6 hours", "1 day", "7 days"] { option { (time) } }
                    }
                }
                label { "Stream, to keep order" input name="streamId" placeholder="None" autocapitalize="off"; }
            }
            label.check { input type="checkbox" name="receipt"; "Ask for a receipt" }
            (dialog_end("Send"))
        }
    };
    dialog("compose", "New message", &form)
}

pub(super) fn callsign_input(name: &str, example: &str) -> Markup {
    html! {
        input.call name=(name) placeholder=(example) required autocomplete="off"
            autocapitalize="characters" spellcheck="false";
    }
}

pub(super) fn neighbour(node: &Status) -> Markup {
    let form = html! {
        form data-request="POST /Neighbours" data-done="The neighbour is saved." {
            input hidden name="keepOtherPaths" value="true";
            input hidden name="replaces";
            .pair {
                label { "Callsign" (callsign_input("callsign", "N0BBB-7")) }
                label { "Reached by"
                    select name="link" { option value="radio" { "Radio" } option value="udp" { "UDP" } }
                }
            }
            fieldset data-when="link=udp" {
                label { "Address" input name="udpEndpoint" placeholder="pi.example:1880" required
                    autocapitalize="off" spellcheck="false"; }
                label.check { input type="checkbox" name="noAck"; "It never acknowledges, so send once and forget" }
            }
            fieldset data-when="link=radio" {
                .pair {
                    label { "Radio's name"
                        input name="radio" list="radio-names" placeholder="The first" autocomplete="off"
                            autocapitalize="off" spellcheck="false";
                    }
                    label { "Radio port" input name="port" placeholder="Default" autocapitalize="off"; }
                    label { "Digipeaters"
                        input.call name="digipeaters" placeholder="None" autocapitalize="characters"
                            spellcheck="false" title="Nearest first, as in N0DIG,N0DIG-2";
                    }
                    label { "Source SSID" input name="sourceSsid" inputmode="numeric" placeholder="Our own"; }
                }
                datalist #radio-names data-live {
                    @for radio in node.radios.iter().filter(|it| !it.name.is_unnamed()) { option value=(radio.name) {} }
                }
                details { summary { "Through other nodes, and more" } (neighbour_extras()) }
            }
            (dialog_end("Save"))
        }
    };
    dialog("neighbour", "Neighbour", &form)
}

fn neighbour_extras() -> Markup {
    html! {
        label { "First station to call"
            input.call name="connectVia" placeholder="The neighbour itself" autocapitalize="characters";
        }
        label { "Connect script"
            textarea.call name="connectScript" rows="3" spellcheck="false" autocapitalize="off"
                placeholder="C N0BBB|Connected\nDAPPS|DAPPSv1>" {}
        }
        p.quiet { "Each line is SEND|EXPECT or SEND|EXPECT|SECONDS. The last expects DAPPSv1>." }
        .pair {
            @for (label, name) in [("Compression", "compressionEnabled"), ("Compact encoding", "compact")] {
                label { (label)
                    select name=(name) {
                        option value="" { "Default" } option value="true" { "On" } option value="false" { "Off" }
                    }
                }
            }
            label { "Idle seconds" input name="sessionTailSeconds" inputmode="numeric" placeholder="Default"; }
        }
    }
}
