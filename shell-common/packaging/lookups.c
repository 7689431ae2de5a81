/* Linked into binaries that hold a static glibc.
 *
 * That library would load each module that /etc/nsswitch.conf names, such as the mdns4_minimal of
 * Raspberry Pi OS. A module brings the system's own glibc into the process, and two versions of it
 * can crash. These two sources are built in, so nothing is loaded.
 */
#include <nss.h>

__attribute__((constructor)) static void use_only_built_in_lookups(void)
{
    __nss_configure_lookup("hosts", "files dns");
    __nss_configure_lookup("passwd", "files");
}
