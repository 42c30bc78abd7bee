import com.fasterxml.jackson.core.JsonGenerator;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.nio.charset.StandardCharsets;
import java.util.*;
import java.util.concurrent.TimeUnit;
import org.apache.pulsar.client.api.*;
import org.apache.pulsar.client.impl.JavaStringHash;
import org.apache.pulsar.client.impl.Murmur3Hash32;

/** For each topic named on standard input, prints all its messages as Pulsar's own client reads them. */
public class PulsarPeer {
  public static void main(String[] words) throws Exception {
    var json = new ObjectMapper().configure(JsonGenerator.Feature.ESCAPE_NON_ASCII, true);
    var client = PulsarClient.builder().serviceUrl(words[0]).authentication(AuthenticationFactory.token(words[1]))
        .maxBackoffInterval(200, TimeUnit.MILLISECONDS).operationTimeout(120, TimeUnit.SECONDS).build();
    for (var lines = new Scanner(System.in); lines.hasNextLine(); ) {
      var all = new ArrayList<Object>();
      var partitions = client.getPartitionsForTopic(lines.nextLine(), true).get();
      for (var partition : partitions) {
        try (var reader = client.newReader().topic(partition).startMessageId(MessageId.earliest).create()) {
          while (reader.hasMessageAvailable()) {
            var message = reader.readNext();
            var id = (MessageIdAdv) message.getMessageId();
            var seen = new HashMap<String, Object>();
            seen.put("key", message.getKey());
            seen.put("keyHex", HexFormat.of().formatHex(message.getKeyBytes()));
            seen.put("value", message.getValue() == null ? null : new String(message.getValue(), StandardCharsets.UTF_8));
            if (message.getValue() != null) seen.put("base64", Base64.getEncoder().encodeToString(message.getValue()));
            seen.put("eventTime", message.getEventTime());
            seen.put("headers", message.getProperties());
            seen.put("entry", id.getLedgerId() + ":" + id.getEntryId());
            seen.put("partition", partitions.indexOf(partition));
            seen.put("JavaStringHash", JavaStringHash.getInstance().makeHash(message.getKey()));
            seen.put("Murmur3_32Hash", Murmur3Hash32.getInstance().makeHash(message.getKey()));
            all.add(seen);
          }
        }
      }
      System.out.println("=" + json.writeValueAsString(all));
    }
    System.exit(0);
  }
}
