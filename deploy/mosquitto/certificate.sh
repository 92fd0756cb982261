#!/bin/sh
# Issues certificates in the current directory, under an authority that it makes at its first use.
#
#   certificate.sh broker DNS:broker.example.org,IP:192.0.2.1   broker.crt and broker.key
#   certificate.sh client pico-1                                pico-1.crt and pico-1.key
#
# They carry the extensions that strict verification asks for, as in Python from 3.13 on.
set -eu
umask 077

usage() {
    echo "usage: $0 broker DNS:NAME[,IP:ADDRESS...] | client USER" >&2
    exit 2
}

issue() { # file, common name, days, more options
    file=$1 name=$2 days=$3
    shift 3
    if [ -e "./$file.key" ] || [ -e "./$file.crt" ]; then
        echo "$file.key or $file.crt exists; move both away to issue new ones" >&2
        exit 2
    fi
    openssl req -x509 -config /dev/null -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc \
        -keyout "./$file.key" -out "./$file.crt" -subj "/CN=$name" -days "$days" \
        -addext subjectKeyIdentifier=hash "$@" || { rm -f "./$file.key" "./$file.crt"; exit 1; }
    chmod 644 "./$file.crt"
}

[ $# -eq 2 ] || usage
case $1:$2 in
broker:DNS:?* | broker:IP:?*)
    set -- broker broker 825 -addext extendedKeyUsage=serverAuth -addext "subjectAltName=$2" ;;
client: | client:*[!A-Za-z0-9._:@-]*) usage ;;
client:*) set -- "$2" "$2" 825 -addext extendedKeyUsage=clientAuth ;;
*) usage ;;
esac

[ -e bandplan-ca.crt ] || issue bandplan-ca "bandplan authority" 3650 \
    -addext basicConstraints=critical,CA:TRUE -addext keyUsage=critical,keyCertSign,cRLSign
issue "$@" -CA bandplan-ca.crt -CAkey bandplan-ca.key -addext authorityKeyIdentifier=keyid \
    -addext basicConstraints=critical,CA:FALSE -addext keyUsage=critical,digitalSignature
