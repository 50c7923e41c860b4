const SEQUENCE = 0x30
const INTEGER = 0x02
const P256_BYTES = 32

function malformed(): Error {
  return new Error('the vault sent a malformed ECDSA signature')
}

/** From DER's SEQUENCE of two INTEGERs (RFC 3279 section 2.2.3) to JWS's two numbers of fixed width. */
export function jwsSignatureOf(der: Uint8Array): Buffer {
  // On P-256 every length is below 128, and so takes one byte.
  if (der[0] !== SEQUENCE || der[1] !== der.length - 2) throw malformed()
  const signature = Buffer.alloc(2 * P256_BYTES)
  let offset = 2
  for (const end of [P256_BYTES, 2 * P256_BYTES]) {
    const length = der[offset + 1]
    if (der[offset] !== INTEGER || !length) throw malformed()
    const signed = der.subarray(offset + 2, offset + 2 + length)
    const digits = signed[0] === 0 ? signed.subarray(1) : signed
    if (digits.length > P256_BYTES) throw malformed()
    signature.set(digits, end - digits.length)
    offset += 2 + length
  }
  if (offset !== der.length) throw malformed()
  return signature
}
