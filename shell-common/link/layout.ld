/* Linux maps a program's code 64 KiB at a time, and by default what runs at start is scattered
   through all the rest. Grouping code by its job leaves the groups that a node does not use out of
   its memory. A pattern that matches nothing does no harm. */
SECTIONS
{
    .text.grouped :
    {
        /* Identical copies of these are merged, so one that names a group may serve any. */
        *(.text._ZN4core3ptr* .text._ZN4core3ops* .text._ZN5alloc7raw_vec* .text._ZN5alloc4sync*)

        /* Bearers and mail. */
        *(.text.*bearer7session* .text.*bearer..session* .text.*bearer3udp*)
        *(.text.*dapps_core7forward* .text.*dapps_core7mailbox*)
        *(.text.*radio3agw* .text.*radio..agw* .text.*radio3rhp* .text.*radio..rhp*)
        *(.text.*dapps_core4wire* .text.*dapps_core..wire* .text.*zlib_rs*)
        *(.text.*slice4sort* .text.*btree6remove*)
        *(.text.*BalancingContext*)

        /* HTTP requests. */
        *(.text.*dapps_shell4http3api* .text.*dapps_shell4http5pages* .text.*4http6header*)
        *(.text.*map_future* .text.*serde_json2de* .text.*serde_json..de*)
        *(.text.*axum..handler* .text.*hyper* .text.*http_body* .text.*tungstenite* .text.*argon2*)

        /* The kill-switch's client. */
        *(.text.*rustls* .text.*webpki* .text.*ureq* .text.*4ring4aead* .text.*4ring2ec*)

        /* Other commands, the settings file and panics. */
        *(.text.*help_template* .text.*3cli4demo* .text.*settings7records* .text.*settings..records*)
        *(.text.*clap_complete* .text.*dapps_core6decode* .text.*toml* .text.*fmt..Debug*)
        *(.text.*gimli* .text.*addr2line* .text.*miniz_oxide* .text.*rustc_demangle*)
    }
}
INSERT AFTER .text;
