import { crc32c } from '@platformatic/wasm-utils';
import protobuf from 'protobufjs';

// The part of Pulsar's protocol that a producer needs. Enumerations are read as their numbers.
const { root } = protobuf.parse(`syntax = "proto2";
message Pair { optional string key = 1; optional bytes value = 2; }
message Empty {}
message Features { optional bool authRefresh = 1; }
message Connect { optional string client = 1; optional bytes authData = 3; optional int32 version = 4;
  optional string authMethod = 5; optional string proxyTo = 6; optional Features features = 10; }
message Connected { optional int32 maxMessageSize = 3; }
message AuthData { optional string method = 1; optional bytes data = 2; }
message AuthResponse { optional string client = 1; optional AuthData response = 2; optional int32 version = 3; }
message Question { optional string topic = 1; optional uint64 requestId = 2; optional bool authoritative = 3;
  optional string listener = 7; }
message Partitions { optional uint32 partitions = 1; optional uint64 requestId = 2; optional int32 outcome = 3;
  optional int32 error = 4; optional string message = 5; }
message Owner { optional string url = 1; optional string tlsUrl = 2; optional int32 outcome = 3;
  optional uint64 requestId = 4; optional bool authoritative = 5; optional int32 error = 6; optional string message = 7;
  optional bool throughProxy = 8; }
message Schema { optional string name = 1; optional bytes data = 3; optional int32 type = 4; }
message Producer { optional string topic = 1; optional uint64 producerId = 2; optional uint64 requestId = 3;
  optional string name = 4; optional Schema schema = 7; optional bool isNamedByUser = 9; optional int32 accessMode = 10;
  optional uint64 epoch = 11; optional string initialSubscription = 13; }
message ProducerSuccess { optional uint64 requestId = 1; optional string name = 2; optional int64 lastSequenceId = 3;
  optional bytes schemaVersion = 4; optional uint64 epoch = 5; optional bool isReady = 6; }
message Send { optional uint64 producerId = 1; optional uint64 sequenceId = 2; optional int32 count = 3;
  optional uint64 highestSequenceId = 6; }
message MessageId { optional int64 entryId = 2; }
message SendReceipt { optional uint64 producerId = 1; optional uint64 sequenceId = 2; optional MessageId messageId = 3; }
message SendError { optional uint64 producerId = 1; optional uint64 sequenceId = 2; optional int32 error = 3;
  optional string message = 4; }
message Failure { optional uint64 requestId = 1; optional int32 error = 2; optional string message = 3; }
message CloseProducer { optional uint64 producerId = 1; }
message Command { optional int32 type = 1; optional Connect connect = 2; optional Connected connected = 3;
  optional Producer producer = 5; optional Send send = 6; optional SendReceipt sendReceipt = 7;
  optional SendError sendError = 8; optional Failure failure = 14; optional CloseProducer closeProducer = 15;
  optional ProducerSuccess producerSuccess = 17; optional Empty ping = 18; optional Empty pong = 19;
  optional Question countPartitions = 21; optional Partitions partitions = 22; optional Question lookUp = 23;
  optional Owner owner = 24; optional Empty authChallenge = 36; optional AuthResponse authResponse = 37; }
message EntryMetadata { optional string producerName = 1; optional uint64 sequenceId = 2; optional uint64 publishTime = 3;
  repeated Pair properties = 4; optional string key = 6; optional int32 compression = 8;
  optional uint32 uncompressedSize = 9; optional int32 count = 11; optional uint64 eventTime = 12; optional bytes schemaVersion = 16;
  optional bool isKeyBase64 = 17; optional uint64 highestSequenceId = 24; optional bool isNull = 25; }
message MemberMetadata { repeated Pair properties = 1; optional string key = 2; optional int32 size = 3;
  optional uint64 eventTime = 5; optional bool isKeyBase64 = 6; optional uint64 sequenceId = 8; optional bool isNull = 9; }`);

const COMMAND = root.lookupType('Command');
const ENTRY_METADATA = root.lookupType('EntryMetadata');
const MEMBER_METADATA = root.lookupType('MemberMetadata');
const CHECKSUM_FOLLOWS = 0x0e01;

export type CommandName = 'connect' | 'authResponse' | 'pong' | 'countPartitions' | 'lookUp' | 'producer' | 'send';

/** The fields of all answers to a request. */
export interface Answer {
  readonly requestId?: number;
  readonly outcome?: number;
  readonly error?: number;
  readonly message?: string;
  readonly partitions?: number;
  readonly url?: string;
  readonly tlsUrl?: string;
  readonly authoritative?: boolean;
  readonly throughProxy?: boolean;
  readonly name?: string;
  readonly lastSequenceId?: number;
  readonly schemaVersion?: Uint8Array;
  readonly epoch?: number;
  readonly isReady?: boolean;
}

interface Receipt extends Answer {
  readonly producerId: number;
  readonly sequenceId: number;
  readonly messageId?: { readonly entryId?: number };
}

export interface Incoming {
  readonly connected?: { readonly maxMessageSize?: number };
  readonly partitions?: Answer;
  readonly owner?: Answer;
  readonly producerSuccess?: Answer;
  readonly failure?: Answer;
  readonly sendReceipt?: Receipt;
  readonly sendError?: Receipt;
  readonly closeProducer?: { readonly producerId: number };
  readonly ping?: object;
  readonly authChallenge?: object;
}

function int32(value: number): Buffer {
  const bytes = Buffer.allocUnsafe(4);
  bytes.writeUInt32BE(value);
  return bytes;
}

function withLength(bytes: Uint8Array): Uint8Array[] {
  return [int32(bytes.length), bytes];
}

/** A command's type is the number of the field that holds it. */
export function encodeFrame(name: CommandName, fields: object, entry?: Buffer): Buffer {
  const parts = withLength(COMMAND.encode({ type: COMMAND.fields[name]?.id, [name]: fields }).finish());
  if (entry) parts.push(int32(CHECKSUM_FOLLOWS).subarray(2), int32(crc32c(entry)), entry);
  return Buffer.concat([int32(parts.reduce((sum, part) => sum + part.length, 0)), ...parts]);
}

/** Takes a frame without its leading size. */
export function decodeFrame(frame: Buffer): Incoming {
  return COMMAND.toObject(COMMAND.decode(frame.subarray(4, 4 + frame.readUInt32BE(0))), { longs: Number });
}

export function encodeEntry(metadata: object, payload: Buffer): Buffer {
  return Buffer.concat([...withLength(ENTRY_METADATA.encode(metadata).finish()), payload]);
}

export function encodeMemberMetadata(metadata: object): Uint8Array[] {
  return withLength(MEMBER_METADATA.encode(metadata).finish());
}
