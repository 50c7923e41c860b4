import { generateKeyPairSync, randomBytes, sign } from 'node:crypto'

export function prepare({ algorithm }) {
  const { privateKey } =
    algorithm === 'RS256'
      ? generateKeyPairSync('rsa', { modulusLength: 2048 })
      : generateKeyPairSync('ec', { namedCurve: 'P-256' })
  const input = randomBytes(700)
  return () => sign('sha256', input, privateKey)
}
