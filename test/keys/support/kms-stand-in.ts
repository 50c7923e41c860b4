import { constants, createECDH, generateKeyPairSync, hash, privateEncrypt, randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { createServer } from 'node:http'
import { devNull } from 'node:os'
import { json } from 'node:stream/consumers'

// The SDK must look for nothing outside the test.
Object.assign(process.env, {
  AWS_EC2_METADATA_DISABLED: 'true',
  AWS_CONFIG_FILE: devNull,
  AWS_SHARED_CREDENTIALS_FILE: devNull,
})

const DAY = 86_400_000
const SHA256_DIGEST_INFO = Buffer.from('3031300d060960864801650304020105000420', 'hex')
const P256_ORDER = 0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n

const refusal = (type, message, status = 400) => Object.assign(new Error(message), { type, status })
const numberOf = (bytes) => BigInt(`0x${bytes.toString('hex')}`)
const tagged = (tag, body) => Buffer.concat([Buffer.from([tag, body.length]), body])

function derInteger(number) {
  const hex = number.toString(16)
  const whole = hex.length % 2 ? `0${hex}` : hex
  return tagged(0x02, Buffer.from(/^[89a-f]/.test(whole) ? `00${whole}` : whole, 'hex'))
}

function inverse(number) {
  let [rest, next, factor, nextFactor] = [P256_ORDER, number, 0n, 1n]
  while (next > 0n) {
    const times = rest / next
    ;[rest, next, factor, nextFactor] = [next, rest - times * next, nextFactor, factor - times * nextFactor]
  }
  return (factor + P256_ORDER) % P256_ORDER
}

/** Node cannot sign a ready digest with ECDSA. This is the textbook formula, for throwaway keys only. */
function signEcdsaDigest(privateKey, digest) {
  const nonce = createECDH('prime256v1')
  const r = numberOf(nonce.generateKeys().subarray(1, 33)) % P256_ORDER
  const d = numberOf(Buffer.from(privateKey.export({ format: 'jwk' }).d, 'base64url'))
  const s = (inverse(numberOf(nonce.getPrivateKey())) * (numberOf(digest) + r * d)) % P256_ORDER
  return tagged(0x30, Buffer.concat([derInteger(r), derInteger(s)]))
}

function actionsOn(keys, clock) {
  function find(KeyId, { enabled = true } = {}) {
    const key = keys.get(KeyId)
    if (!key || key.deletedAt <= clock.now()) throw refusal('NotFoundException', `${KeyId} does not exist`)
    if (enabled && key.KeyState !== 'Enabled')
      throw refusal('KMSInvalidStateException', `${KeyId} is pending deletion`)
    return key
  }
  const describe = ({ Arn, KeySpec, KeyState }) => ({ KeyMetadata: { Arn, KeySpec, KeyState } })
  return {
    CreateKey({ KeySpec, KeyUsage, Tags }) {
      if (KeyUsage !== 'SIGN_VERIFY' || !/^(RSA_(2048|3072|4096)|ECC_NIST_P256)$/.test(KeySpec))
        throw refusal('ValidationException', 'not a signing key')
      const pair = KeySpec.startsWith('RSA')
        ? generateKeyPairSync('rsa', { modulusLength: Number(KeySpec.slice(4)) })
        : generateKeyPairSync('ec', { namedCurve: 'P-256' })
      const Arn = `arn:aws:kms:eu-west-1:111122223333:key/${randomUUID()}`
      keys.set(Arn, { ...pair, Arn, KeySpec, Tags, KeyState: 'Enabled' })
      return describe(keys.get(Arn))
    },
    DescribeKey: ({ KeyId }) => describe(find(KeyId, { enabled: false })),
    GetPublicKey: ({ KeyId }) => ({
      PublicKey: find(KeyId).publicKey.export({ type: 'spki', format: 'der' }).toString('base64'),
    }),
    Sign({ KeyId, Message, MessageType = 'RAW', SigningAlgorithm }) {
      const { privateKey: key, KeySpec } = find(KeyId)
      const message = Buffer.from(Message, 'base64')
      if (message.length > 4096) throw refusal('ValidationException', 'Message is longer than 4096 bytes')
      const digest = MessageType === 'DIGEST' ? message : hash('sha256', message, 'buffer')
      if (digest.length !== 32) throw refusal('ValidationException', 'the digest has the wrong length')
      const rsa = KeySpec.startsWith('RSA')
      if (SigningAlgorithm !== (rsa ? 'RSASSA_PKCS1_V1_5_SHA_256' : 'ECDSA_SHA_256'))
        throw refusal('InvalidKeyUsageException', 'the algorithm does not fit the key')
      const signature = rsa
        ? privateEncrypt(
            { key, padding: constants.RSA_PKCS1_PADDING },
            Buffer.concat([SHA256_DIGEST_INFO, digest]),
          )
        : signEcdsaDigest(key, digest)
      return { KeyId, SigningAlgorithm, Signature: signature.toString('base64') }
    },
    ScheduleKeyDeletion({ KeyId, PendingWindowInDays = 30 }) {
      if (PendingWindowInDays < 7 || PendingWindowInDays > 30)
        throw refusal('ValidationException', 'PendingWindowInDays must be from 7 to 30')
      const deletedAt = clock.now() + PendingWindowInDays * DAY
      Object.assign(find(KeyId), { KeyState: 'PendingDeletion', deletedAt })
      return { KeyId, KeyState: 'PendingDeletion', DeletionDate: deletedAt / 1000, PendingWindowInDays }
    },
  }
}

/**
 * AWS KMS on loopback, as its API reference describes it. `fault` is asked about each call, and may answer
 * `hang`, `cut` or the name of an exception.
 */
export async function startKms(t, clock = Date) {
  const kms = { keys: new Map(), calls: [], fault: (_action) => undefined, settings: undefined }
  const actions = actionsOn(kms.keys, clock)
  const server = createServer(async (request, response) => {
    const action = String(request.headers['x-amz-target']).replace('TrentService.', '')
    const send = (status, body) =>
      response.writeHead(status, { 'content-type': 'application/x-amz-json-1.1' }).end(JSON.stringify(body))
    try {
      const input = await json(request)
      kms.calls.push(action)
      const fault = kms.fault(action)
      if (fault === 'hang') return
      if (fault === 'cut') return request.socket.destroy()
      if (fault) throw refusal(fault, 'as the test asked', fault === 'KMSInternalException' ? 500 : 400)
      if (
        !/^AWS4-HMAC-SHA256 Credential=test-id\/\d{8}\/eu-west-1\/kms\//.test(request.headers.authorization)
      )
        throw refusal('UnrecognizedClientException', 'unknown credentials')
      send(200, actions[action](input))
    } catch ({ status = 500, type = 'KMSInternalException', message }) {
      send(status, { __type: type, message })
    }
  })
  await once(server.listen(0, '127.0.0.1').unref(), 'listening')
  t.teardown(() => server.close().closeAllConnections())
  kms.settings = {
    region: 'eu-west-1',
    endpoint: `http://127.0.0.1:${server.address().port}`,
    credentials: { access_key_id: 'test-id', secret_access_key: 'test-secret' },
  }
  return kms
}
