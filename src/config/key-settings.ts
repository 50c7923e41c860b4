import { z } from 'zod'
import { duration, integer, label, secureUrl } from './values.ts'

const pkcs11 = z.strictObject({
  module: label(1024).describe("The path of the vendor's PKCS#11 library."),
  token: label(32).describe('The label of the token that holds the keys.'),
  pin: z.string().min(1, 'must not be empty').describe("The token's user PIN."),
  processes: integer(1, 32).prefault(2).describe('How many signatures an instance makes at once.'),
})

const awsKms = z.strictObject({
  region: z
    .string()
    .regex(/^[a-z]+(-[a-z\d]+)+$/, 'must be a region such as eu-west-1')
    .describe('The region in which keys are made.'),
  endpoint: secureUrl.optional().describe("Another address than the region's own, such as a VPC endpoint."),
  credentials: z
    .strictObject({
      access_key_id: label(128).describe('The id of the access key.'),
      secret_access_key: label(256).describe('Its secret.'),
    })
    .optional()
    .describe("A fixed access key. Without it, the AWS SDK finds the machine's own credentials."),
  deletion_days: integer(7, 30).prefault(7).describe('How long KMS waits before it deletes a destroyed key.'),
})

export const keySettings = z
  .strictObject({
    rotate_every: z
      .union([z.literal('never'), duration('1s', '3650d')], 'must be never, or a duration such as 30d')
      .prefault('30d')
      .describe('How long a key signs. never is for APIs that pin the PEM.'),
    publish_ahead: duration('0s', '30d')
      .prefault('1h')
      .describe('The least time that a key is in the JWKS before it signs.'),
    rsa_bits: integer(2048, 4096)
      .refine((bits) => bits % 1024 === 0, 'must be 2048, 3072 or 4096')
      .prefault(2048)
      .describe('The size of new RS256 keys.'),
    vault: z
      .enum(['database', 'pkcs11', 'aws_kms'])
      .prefault('database')
      .describe('Where new private keys are made and kept.'),
    vault_timeout: duration('1s', '1m')
      .prefault('4s')
      .describe('How long a request waits for a signature from PKCS#11 or KMS before it gets 503.'),
    pkcs11: pkcs11.optional().describe('A hardware security module. It needs the package pkcs11js.'),
    aws_kms: awsKms.optional().describe('AWS KMS. It needs the package @aws-sdk/client-kms.'),
  })
  .refine((keys) => keys.vault === 'database' || keys[keys.vault] !== undefined, {
    path: ['vault'],
    error: 'needs its settings beside it, under a key of the same name',
  })

export type KeySettings = z.output<typeof keySettings>
export type Pkcs11Settings = z.output<typeof pkcs11>
export type AwsKmsSettings = z.output<typeof awsKms>
