import java.net.InetAddress;
import java.net.InetSocketAddress;
import org.apache.rocketmq.broker.BrokerStartup;
import org.apache.rocketmq.namesrv.NamesrvStartup;
import org.apache.rocketmq.store.ha.DefaultHAService;

/** A name server and a broker in one process. */
public class RocketMqServer {
  public static void main(String[] words) throws Exception {
    NamesrvStartup.main0(new String[] {"-c", "names.properties"});
    var broker = BrokerStartup.createBrokerController(new String[] {"-c", "broker.properties"});
    // The replication port has no setting for its address, and would listen on every interface.
    var service = DefaultHAService.class.getDeclaredField("acceptSocketService");
    var address = service.getType().getDeclaredField("socketAddressListen");
    service.setAccessible(true);
    address.setAccessible(true);
    var loopback = new InetSocketAddress(InetAddress.getLoopbackAddress(), broker.getMessageStoreConfig().getHaListenPort());
    address.set(service.get(broker.getMessageStore().getHaService()), loopback);
    BrokerStartup.start(broker);
  }
}
