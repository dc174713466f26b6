import { sha256 } from '../base/ids.js';
import { isRecord, parsedOrNothing } from '../base/records.js';

/* The requests that put one message on EventBridge, SQS or SNS. */

const ID_ATTRIBUTE = 'tidegate-id';
/** SNS takes fewer than 100. */
const SUBJECT_CHARACTERS = 99;
const DETAIL_TYPE_CHARACTERS = 128;

export interface AwsMessage {
  arn: string;
  text: string;
  /** What a FIFO queue or topic keeps in order. */
  group: string;
  subject?: string;
  detailType?: string;
}

interface Target {
  region: string;
  account: string;
  resource: string;
  fifo: boolean;
}

export interface MessageRequest {
  headers: Record<string, string>;
  body: Buffer;
  /** What the service counts against its limit on size. */
  bytes: number;
}

export type Encoder = (message: AwsMessage, target: Target, id: string) => MessageRequest;

const bytesOf = (...texts: string[]): number => Buffer.byteLength(texts.join(''));
const firstOf = (text: string, count: number): string =>
  [...text.slice(0, 2 * count)].slice(0, count).join('');

export function jsonRequest(
  version: string,
  operation: string,
  input: object,
): Omit<MessageRequest, 'bytes'> {
  return {
    headers: { 'content-type': `application/x-amz-json-${version}`, 'x-amz-target': operation },
    body: Buffer.from(JSON.stringify(input)),
  };
}

/** SQS refuses these two characters, which erased flash memory reads as. JSON can escape them. */
function withoutNonCharacters(text: string): string {
  const escaped = text.replaceAll('\ufffe', '\\ufffe').replaceAll('\uffff', '\\uffff');
  return escaped !== text && parsedOrNothing(text) !== undefined ? escaped : text;
}

function fifoFields({ group }: AwsMessage, { fifo }: Target, id: string): Record<string, string> {
  const fitting = (text: string): string => (/^[!-~]{1,128}$/.test(text) ? text : sha256(text));
  return fifo ? { MessageGroupId: fitting(group), MessageDeduplicationId: fitting(id) } : {};
}

/** An event's detail must be a JSON object. */
function detailOf(text: string): string {
  const value = parsedOrNothing(text);
  if (isRecord(value)) {
    return text;
  }
  return `{"payload":${value === undefined ? JSON.stringify(text) : text}}`;
}

export const putEvents: Encoder = ({ arn, text, detailType }) => {
  const entry = {
    Source: 'tidegate',
    DetailType: firstOf(detailType || 'Tidegate Event', DETAIL_TYPE_CHARACTERS),
    Detail: detailOf(text),
  };
  const input = { Entries: [{ ...entry, EventBusName: arn }] };
  const bytes = bytesOf(...Object.values(entry));
  return { ...jsonRequest('1.1', 'AWSEvents.PutEvents', input), bytes };
};

export const sendMessage: Encoder = (message, target, id) => {
  const { region, account, resource } = target;
  const host = `sqs.${region}.amazonaws.com${region.startsWith('cn-') ? '.cn' : ''}`;
  const input = {
    QueueUrl: `https://${host}/${account}/${resource}`,
    MessageBody: withoutNonCharacters(message.text),
    MessageAttributes: { [ID_ATTRIBUTE]: { DataType: 'String', StringValue: id } },
    ...fifoFields(message, target, id),
  };
  const bytes = bytesOf(input.MessageBody, ID_ATTRIBUTE, 'String', id);
  return { ...jsonRequest('1.0', 'AmazonSQS.SendMessage', input), bytes };
};

export const publish: Encoder = (message, target, id) => {
  const oneLine = (message.subject ?? '').replace(/[\p{Cc}\u2028\u2029]+/gu, ' ').trim();
  const Subject = firstOf(oneLine, SUBJECT_CHARACTERS);
  const Message = withoutNonCharacters(message.text);
  const form = new URLSearchParams({
    Action: 'Publish',
    Version: '2010-03-31',
    TopicArn: message.arn,
    Message,
    ...(Subject && { Subject }),
    'MessageAttributes.entry.1.Name': ID_ATTRIBUTE,
    'MessageAttributes.entry.1.Value.DataType': 'String',
    'MessageAttributes.entry.1.Value.StringValue': id,
    ...fifoFields(message, target, id),
  });
  return {
    headers: { 'content-type': 'application/x-www-form-urlencoded; charset=utf-8' },
    body: Buffer.from(form.toString()),
    bytes: bytesOf(Message, ID_ATTRIBUTE, 'String', id),
  };
};
